"""Every survey-wide estimate and every choice, made once on samples. The result is a recipe."""
