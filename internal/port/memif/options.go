package memif

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Options describes a port. A successor reads them in a take-over.
type Options struct {
	Path   string `json:"path"`
	ID     uint32 `json:"id"`     // of the interface; one socket serves any number of them
	Client bool   `json:"client"` // connect to the socket, and provide the memory
	// Queues is how many a client asks for in each direction. A server takes as many as its client
	// brings, and this is how many the switch expects when it chooses its number of workers. 0 means 1.
	Queues int `json:"queues"`
	// RingSize is the entries in each of a client's rings, a power of two. 0 means 1024.
	RingSize int    `json:"ring_size"`
	Secret   string `json:"secret"`
	// Log gets a line whenever a peer comes, goes or is refused. It may be nil.
	Log func(line string) `json:"-"`
}

// Parse reads PATH[,KEY=VALUE]...
func Parse(text string) (Options, error) {
	parts := strings.Split(text, ",")
	o := Options{Path: parts[0]}
	for _, part := range parts[1:] {
		key, value, _ := strings.Cut(part, "=")
		if err := o.set(strings.ToLower(strings.TrimSpace(key)), strings.TrimSpace(value)); err != nil {
			return o, fmt.Errorf("memif %q: %q: %w", o.Path, key, err)
		}
	}
	return o, nil
}

func (o *Options) set(key, value string) error {
	number, notNumber := strconv.ParseUint(value, 10, 32)
	switch key {
	case "role":
		role := strings.ToLower(value)
		o.Client = role == "client" || role == "slave" // VPP's words are master and slave
		if !o.Client && role != "server" && role != "master" {
			return errors.New("the role is server or client")
		}
	case "id":
		o.ID = uint32(number)
		if notNumber != nil {
			return errors.New("an id is a number from 0 to 4294967295")
		}
	case "queues":
		o.Queues = int(number)
		if notNumber != nil || number < 1 || number > maxRings {
			return fmt.Errorf("a port has from 1 to %d queues", maxRings)
		}
	case "ring":
		o.RingSize = int(number)
		if notNumber != nil || number < 64 || number > 1<<maxLog2RingSize || number&(number-1) != 0 {
			return fmt.Errorf("a ring's size is a power of two from 64 to %d", 1<<maxLog2RingSize)
		}
	case "secret":
		o.Secret = value
		if len(value) > secretSize {
			return fmt.Errorf("a secret has at most %d bytes", secretSize)
		}
	default:
		return errors.New("there is no such option: use role, id, queues, ring or secret, as in role=client")
	}
	return nil
}

// name tells the port from the others, and leaves out the secret.
func (o *Options) name() string {
	if o.ID == 0 {
		return o.Path
	}
	return fmt.Sprintf("%s,id=%d", o.Path, o.ID)
}
