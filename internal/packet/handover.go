package packet

// A port passes from a running switch to its successor, which is another process, with its sockets
// open and its XDP program attached. Packets wait in the kernel's rings meanwhile. The steps are:
//
//	old switch                              successor
//	Offer            -- the Offer -->       its kind's Inherit function, and Attach
//	StopReceiving
//	Suspend          -- the position -->    Restore, on every port
//	                 <-- it commits --
//	Release, Close                          Start, on every port
//
// The successor writes nothing that the two share before Start. So until it commits, Resume undoes
// all the steps.

// Transferable is a Port that a successor can take over.
type Transferable interface {
	// Offer describes the port, which goes on forwarding but no longer follows changes to its link.
	Offer() (Offer, error)
	// StopReceiving returns once no worker receives from the port. They can still transmit.
	StopReceiving()
	// Suspend returns how far the rings have got. The workers have stopped using the endpoints, and
	// write to no frame until Resume, since the successor will use the same frames.
	Suspend() (position []byte)
	// Resume undoes whichever of the three have been done.
	Resume()
	// Release makes Close leave the link and the shared memory as they are, for the successor.
	Release()
}

// Offer is all that a successor needs to make the same port.
type Offer struct {
	Kind        string // which Inherit function reads it, such as "interface"
	Description []byte // in that kind's own format, which carries a version
	// Descriptors stay the port's. An Inherit function owns the copies that it gets, also if it fails.
	// There may be more of them than one SCM_RIGHTS message holds.
	Descriptors []int
}

// Inherited is a Port that was made from an Offer. After Attach it is idle, and until Start its Close
// leaves the link alone.
type Inherited interface {
	Port
	// Restore takes what Suspend returned.
	Restore(position []byte) error
	// Start lets the workers use the port.
	Start()
}
