"""codedcast against udpcast and UFTP. docs/performance.md gives the method."""
