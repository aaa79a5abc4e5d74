"""A package, so that these tests share one browser, which ends with them."""
