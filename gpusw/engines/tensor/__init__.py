"""What the `torch` and `triton` engines share: both keep their state in tensors."""
