package cmd

import (
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/port/memif"
	"github.com/bmx-switch/bmx/internal/port/tap"
	"github.com/bmx-switch/bmx/internal/port/twin"
	"github.com/bmx-switch/bmx/xdp"
)

// parcelKinds open the ports that a running switch hands over, by the Kind of their parcels.
var parcelKinds = map[string]func(handover.Parcel, xdp.Options) (engine.Port, error){
	"interface":      func(p handover.Parcel, o xdp.Options) (engine.Port, error) { return xdp.Inherit(p, o) },
	tap.ParcelKind:   func(p handover.Parcel, o xdp.Options) (engine.Port, error) { return tap.Inherit(p, o.Log) },
	twin.Kind:        func(p handover.Parcel, o xdp.Options) (engine.Port, error) { return twin.Inherit(p, o.Log) },
	memif.ParcelKind: func(p handover.Parcel, o xdp.Options) (engine.Port, error) { return memif.Inherit(p, o.Log) },
}
