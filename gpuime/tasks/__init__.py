"""What a user asks for, a file each."""
