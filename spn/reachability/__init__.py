"""Net to tagged state graph."""
