"""Where flashes come from: the `FlashSource` protocol, and its GLM and table implementations."""
