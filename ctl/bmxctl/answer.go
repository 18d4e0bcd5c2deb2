package bmxctl

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/internal/printable"
)

// answer says where the frames that answer a request go.
type answer struct {
	output, data io.Writer
	refusal      func(ctlwire.Refusal) // of a command; one of the whole request is an error
}

func (a answer) read(peer *ctlwire.Peer) error {
	for {
		kind, payload, err := peer.Read()
		if err != nil {
			return lost(err)
		}
		switch kind {
		case ctlwire.KindDone:
			return nil
		case ctlwire.KindOutput:
			_, err = a.output.Write(payload)
		case ctlwire.KindData:
			_, err = a.data.Write(payload)
		case ctlwire.KindNote:
			warn(string(payload))
		case ctlwire.KindRefusal:
			err = a.refuse(payload)
		}
		if err != nil {
			return err
		}
	}
}

func (a answer) refuse(payload []byte) error {
	var refusal ctlwire.Refusal
	if err := json.Unmarshal(payload, &refusal); err != nil {
		return err
	}
	if refusal.Line == 0 || a.refusal == nil {
		return errors.New(refusal.Message)
	}
	a.refusal(refusal)
	return nil
}

func lost(err error) error {
	return fmt.Errorf("the switch has stopped or closed the connection (%w)", err)
}

func warn(text string) { fmt.Fprintln(os.Stderr, printable.String(text)) }
