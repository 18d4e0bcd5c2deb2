package twin

import (
	"encoding/json"
	"fmt"

	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/port/tap"
)

// parcel is the data of a handover.Parcel, whose descriptors are the tap's.
type parcel struct {
	Link uint32          `json:"link"`
	Tap  json.RawMessage `json:"tap"`
}

// Offer implements handover.Port. The interface lives on with its addresses, routes and connections.
func (p *Port) Offer() (handover.Parcel, error) {
	offered, err := p.Port.Offer()
	if err != nil {
		return offered, err
	}
	offered.Kind = Kind
	offered.Data, err = json.Marshal(parcel{p.link, offered.Data})
	return offered, err
}

// Inherit opens a twin that a predecessor has offered.
func Inherit(offered handover.Parcel, log func(line string)) (*Port, error) {
	var d parcel
	if err := json.Unmarshal(offered.Data, &d); err != nil {
		offered.Close()
		return nil, fmt.Errorf("an inherited host port: %w", err)
	}
	offered.Data = d.Tap
	t, err := tap.Inherit(offered, log)
	if err != nil {
		return nil, err
	}
	return &Port{Port: t, link: d.Link, limiter: newLimiter(DefaultRate), inUse: true}, nil
}
