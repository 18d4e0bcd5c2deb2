package service

import (
	"context"
	"math"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/arbiter"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/entity"
	p4tmp "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/tmp"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/tm"
)

// pipeline is a program with the P4Info that a controller gave it.
type pipeline struct {
	*entity.Store
	config  *p4v1.ForwardingPipelineConfig
	program *device.Objects
	resets  uint64 // the device's count when the Store last looked
}

func (s *Service) newPipeline(config *p4v1.ForwardingPipelineConfig, p *device.Objects, pre *tm.TM) (*pipeline, error) {
	bound, err := schema.Bind(config.P4Info, p.Program, s.config.AsBMv2)
	if err != nil {
		return nil, err
	}
	return &pipeline{entity.New(bound, p.Instance, pre, &s.host), config, p, s.device.Resets()}, nil
}

// discard releases a pipeline that was never committed.
func (p *pipeline) discard() {
	p.Close()
	p.program.Discard()
}

func (s *Service) setSaved(p *pipeline) {
	if s.saved != nil && s.saved != s.running.Load() {
		s.saved.discard()
	}
	s.saved = p
}

func (s *Service) setRunning(p *pipeline) {
	if p != nil {
		p.program.ProvideAnnex(func() []byte { return s.annexOf(p) })
	}
	if old := s.running.Swap(p); old != nil {
		old.Close()
	}
	s.wakeSweeper()
}

// addressed returns the pipeline that reads and writes refer to. The caller holds s.mu.
func (s *Service) addressed() (*pipeline, error) {
	s.refresh()
	if s.saved != nil {
		return s.saved, nil
	}
	if p := s.running.Load(); p != nil {
		return p, nil
	}
	return nil, s.errNoPipeline()
}

// errNoPipeline starts with bmv2's words, by which controllers recognise it.
func (s *Service) errNoPipeline() error {
	const words = "No forwarding pipeline config set for this device"
	if s.config.AsBMv2 {
		return status.Error(codes.FailedPrecondition, words)
	}
	return status.Error(codes.FailedPrecondition, words+"; send its P4Info with SetForwardingPipelineConfig first")
}

// SetForwardingPipelineConfig verifies, saves or commits a program. If it fails, nothing has changed.
func (s *Service) SetForwardingPipelineConfig(_ context.Context, r *p4v1.SetForwardingPipelineConfigRequest) (*p4v1.SetForwardingPipelineConfigResponse, error) {
	if err := s.edit(func(e device.Edit) error { return s.setConfig(e, r) }); err != nil {
		s.log("refused SetForwardingPipelineConfig %v: %s", r.Action, status.Convert(err).Message())
		return nil, err
	}
	s.log("SetForwardingPipelineConfig %v succeeded", r.Action)
	return new(p4v1.SetForwardingPipelineConfigResponse), nil
}

func (s *Service) setConfig(e device.Edit, r *p4v1.SetForwardingPipelineConfigRequest) error {
	authorize := func() error {
		return s.arbiter.CheckPrimary(r.DeviceId, arbiter.RoleID{Name: r.Role, Number: r.RoleId}, r.ElectionId)
	}
	err := authorize()
	if err != nil {
		return err
	}
	s.refresh()
	switch r.Action {
	case p4v1.SetForwardingPipelineConfigRequest_VERIFY:
		err = s.verify(r.Config, func(p *pipeline) error { p.discard(); return nil })
	case p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_SAVE:
		err = s.verify(r.Config, func(p *pipeline) error { s.setSaved(p); return nil })
	case p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT:
		err = s.verify(r.Config, s.commit)
	case p4v1.SetForwardingPipelineConfigRequest_RECONCILE_AND_COMMIT:
		err = s.verify(r.Config, func(p *pipeline) error { return s.reconcile(e, p, authorize) })
	case p4v1.SetForwardingPipelineConfigRequest_COMMIT:
		err = s.commitSaved(r.Config)
	default:
		err = schema.Invalid("the request's action is missing or unknown")
	}
	return err
}

// verify compiles a configuration, and hands it to use, which owns it unless it fails. Until it is
// committed, a pipeline keeps multicast groups and clone sessions where no packet sees them.
func (s *Service) verify(config *p4v1.ForwardingPipelineConfig, use func(*pipeline) error) error {
	if config.GetP4Info() == nil {
		return schema.Invalid("the request needs a config with a P4Info")
	}
	json := programIn(config.P4DeviceConfig)
	if len(json) == 0 {
		running, err := s.device.Running()
		if err != nil {
			return schema.Invalid("the device config is empty, and the switch has no program yet; send p4c's JSON")
		}
		json = running.Program.JSON
	}
	aside, err := tm.New(tm.Config{MaxGroups: math.MaxInt32, MaxNodes: math.MaxInt32})
	if err != nil {
		return status.Error(codes.Internal, err.Error())
	}
	program, err := s.device.Prepare(json)
	if err != nil {
		return schema.Invalid("the device config: %v", err)
	}
	p, err := s.newPipeline(config, program, aside)
	if err != nil {
		program.Discard()
		return err
	}
	if err = use(p); err != nil {
		p.discard()
	}
	return err
}

// programIn returns the JSON in a device config, which is that JSON or a P4DeviceConfig around it.
func programIn(config []byte) []byte {
	if wrapper := unwrap(config); wrapper != nil {
		return wrapper.DeviceData
	}
	return config
}

// unwrap returns nil for a device config that is no P4DeviceConfig.
func unwrap(config []byte) *p4tmp.P4DeviceConfig {
	wrapper := new(p4tmp.P4DeviceConfig)
	if proto.Unmarshal(config, wrapper) != nil || len(wrapper.ProtoReflect().GetUnknown()) > 0 {
		return nil
	}
	return wrapper
}

func (s *Service) commitSaved(config *p4v1.ForwardingPipelineConfig) error {
	switch {
	case config != nil && !s.config.AsBMv2:
		return schema.Invalid("COMMIT takes no config; it commits the one that VERIFY_AND_SAVE saved")
	case s.saved == nil:
		return status.Error(codes.NotFound, "no config is saved; use VERIFY_AND_SAVE first")
	}
	return s.commit(s.saved)
}

// commit runs a pipeline, with the multicast groups and clone sessions that were written to it.
func (s *Service) commit(p *pipeline) error {
	if err := s.checkSwap(); err != nil {
		return err
	}
	var old *entity.Store
	if running := s.running.Load(); running != nil {
		old = running.Store
	}
	undo, err := p.MoveReplication(s.device.TM(), old)
	if err != nil {
		return err
	}
	if err = s.install(p); err != nil {
		undo()
	}
	return err
}

func (s *Service) checkSwap() error {
	if _, err := s.device.Running(); err == nil && s.config.NoSwap {
		return status.Error(codes.FailedPrecondition, "this switch keeps its program; start it without --disable-swap")
	}
	return nil
}

func (s *Service) install(p *pipeline) error {
	if err := s.device.Install(p.program); err != nil {
		return status.Error(codes.Unavailable, err.Error())
	}
	s.seen, p.resets = p.program, s.device.Resets()
	s.setRunning(p)
	s.setSaved(nil)
	return nil
}

// GetForwardingPipelineConfig returns the configuration that reads and writes refer to, as it was sent.
func (s *Service) GetForwardingPipelineConfig(_ context.Context, r *p4v1.GetForwardingPipelineConfigRequest) (*p4v1.GetForwardingPipelineConfigResponse, error) {
	if err := s.arbiter.CheckDevice(r.DeviceId); err != nil {
		return nil, err
	}
	if _, known := p4v1.GetForwardingPipelineConfigRequest_ResponseType_name[int32(r.ResponseType)]; !known {
		return nil, schema.Invalid("there is no response type %d", r.ResponseType)
	}
	var p *pipeline
	err := s.edit(func(device.Edit) (err error) {
		p, err = s.addressed()
		return err
	})
	if status.Code(err) == codes.FailedPrecondition && !s.config.AsBMv2 { // the specification answers with no config
		return new(p4v1.GetForwardingPipelineConfigResponse), nil
	}
	if err != nil {
		return nil, err
	}
	config, all := &p4v1.ForwardingPipelineConfig{Cookie: p.config.Cookie}, r.ResponseType == p4v1.GetForwardingPipelineConfigRequest_ALL
	if all || r.ResponseType == p4v1.GetForwardingPipelineConfigRequest_P4INFO_AND_COOKIE {
		config.P4Info = p.config.P4Info
	}
	if all || r.ResponseType == p4v1.GetForwardingPipelineConfigRequest_DEVICE_CONFIG_AND_COOKIE {
		config.P4DeviceConfig = p.config.P4DeviceConfig
	}
	return &p4v1.GetForwardingPipelineConfigResponse{Config: config}, nil
}
