"""What is asked of the data: fits of features, free-form maps, and checks."""
