"""The commands that measure the figures of the manual. The folders mirror the package."""
