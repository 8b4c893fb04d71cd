"""The workarounds for OpenTURNS: subclassing, input laws, signals and graphs."""
