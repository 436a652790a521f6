"""The path under which releases have offered `Method` and `Plan` to those who write their own."""
