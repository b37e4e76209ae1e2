"""What is still for sale, when claims overlap and can move to make room."""
