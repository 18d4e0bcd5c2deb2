package cmd

import (
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/xdp"
)

// parcelKinds open the ports that a running switch hands over, by the Kind of their parcels.
var parcelKinds = map[string]func(handover.Parcel, xdp.Options) (engine.Port, error){}
