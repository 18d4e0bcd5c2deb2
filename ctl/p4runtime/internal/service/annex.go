package service

import (
	"bytes"
	"encoding/json"
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/entity"
	p4tmp "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/tmp"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// annex is what this front adds to a program's state. Saved state holds it as JSON, so a later
// release may add fields and must keep these.
type annex struct {
	// Config is the encoded ForwardingPipelineConfig, with the program's JSON taken out of its device config.
	Config []byte `json:"config"`
	// Program says where that JSON was: "bare", "wrapped" in a P4DeviceConfig, or "" if it was not sent.
	Program string       `json:"program,omitempty"`
	Notes   entity.Notes `json:"notes"`
}

// encodeAnnex cannot fail, since the config came off the wire and the notes are plain data.
func encodeAnnex(config *p4v1.ForwardingPipelineConfig, notes entity.Notes) []byte {
	a := annex{Notes: notes}
	short := &p4v1.ForwardingPipelineConfig{P4Info: config.P4Info, Cookie: config.Cookie, P4DeviceConfig: config.P4DeviceConfig}
	switch wrapper := unwrap(config.P4DeviceConfig); {
	case wrapper == nil:
		a.Program, short.P4DeviceConfig = "bare", nil
	case len(wrapper.DeviceData) > 0:
		a.Program, wrapper.DeviceData = "wrapped", nil
		short.P4DeviceConfig, _ = proto.Marshal(wrapper)
	}
	a.Config, _ = proto.MarshalOptions{Deterministic: true}.Marshal(short)
	encoded, _ := json.Marshal(a)
	return encoded
}

// decodeAnnex returns a config whose device config has the JSON of the program that the annex is on.
func decodeAnnex(encoded, programJSON []byte) (*p4v1.ForwardingPipelineConfig, entity.Notes, error) {
	var a annex
	config := new(p4v1.ForwardingPipelineConfig)
	err := json.Unmarshal(encoded, &a)
	err = errors.Join(err, proto.Unmarshal(a.Config, config))
	switch a.Program {
	case "bare":
		config.P4DeviceConfig = programJSON
	case "wrapped":
		data, _ := proto.Marshal(&p4tmp.P4DeviceConfig{DeviceData: programJSON})
		config.P4DeviceConfig = append(config.P4DeviceConfig, data...)
	}
	return config, a.Notes, err
}

// refresh notices what other fronts have done to the running program. The caller is inside s.edit.
func (s *Service) refresh() {
	now, err := s.device.Running()
	if err == nil && now != s.seen {
		s.seen = now
		s.setRunning(s.adopt(now))
	}
	if p := s.running.Load(); p != nil {
		s.followResets(p)
	}
}

func (s *Service) followResets(p *pipeline) {
	if resets := s.device.Resets(); resets != p.resets {
		p.resets = resets
		p.ForgetNames()
	}
}

// adopt returns the pipeline for a program that another front has installed, or nil if no P4Info
// describes it. A restore or a reload brings one in the annex. Otherwise the old one lasts as long
// as the JSON is the same.
func (s *Service) adopt(now *device.Objects) *pipeline {
	encoded, old := now.Annex(), s.running.Load()
	if encoded == nil && old != nil && bytes.Equal(now.Program.JSON, old.program.Program.JSON) {
		encoded = encodeAnnex(old.config, entity.Notes{Replicas: old.Notes().Replicas})
	}
	if encoded == nil {
		return nil
	}
	config, notes, err := decodeAnnex(encoded, now.Program.JSON)
	var p *pipeline
	if err == nil {
		p, err = s.newPipeline(config, now, s.device.TM())
	}
	if err != nil {
		s.log("the P4Info does not fit the new program, so controllers must send theirs with RECONCILE_AND_COMMIT: %v", err)
		return nil
	}
	p.Recall(notes)
	return p
}

// annexOf needs no lock of the service's: every call runs inside an edit, and an annex is taken Alone.
func (s *Service) annexOf(p *pipeline) []byte {
	s.followResets(p)
	return encodeAnnex(p.config, p.Notes())
}
