package spin

// pause tells the processor that this is a spin, which leaves the core to its other thread.
func pause()
