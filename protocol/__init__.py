"""What both ends agree on: fragments and XORs, frames, control messages, and the links."""
