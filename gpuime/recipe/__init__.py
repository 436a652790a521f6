"""What `fit` decides and `apply` carries out: plain data in the field's units, its file, and its checks."""
