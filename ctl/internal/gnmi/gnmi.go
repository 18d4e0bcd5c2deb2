// Package gnmi serves the state of a switch's ports over gNMI, as OpenConfig's interfaces. It answers
// Get and Subscribe, and changes nothing.
package gnmi

import (
	"context"
	"slices"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bmx-switch/bmx/ctl/internal/device"
)

const (
	version = "0.10.0"
	model   = "openconfig-interfaces"
	// maxPaths bounds the work of one request, each of whose paths may select every leaf.
	maxPaths = 4096
)

var encodings = []pb.Encoding{pb.Encoding_JSON, pb.Encoding_PROTO, pb.Encoding_JSON_IETF}

type service struct {
	pb.UnimplementedGNMIServer

	device  *device.Device
	cpuPort uint32
}

// Register offers the service on a server. The CPU port, unless it is 0, is left out of the
// interfaces, because controllers flood to those that they are given.
func Register(server grpc.ServiceRegistrar, d *device.Device, cpuPort uint32) {
	pb.RegisterGNMIServer(server, &service{device: d, cpuPort: cpuPort})
}

func (s *service) Capabilities(context.Context, *pb.CapabilityRequest) (*pb.CapabilityResponse, error) {
	return &pb.CapabilityResponse{
		GNMIVersion: version, SupportedEncodings: encodings,
		SupportedModels: []*pb.ModelData{{Name: model, Organization: "OpenConfig working group"}},
	}, nil
}

func (s *service) Set(context.Context, *pb.SetRequest) (*pb.SetResponse, error) {
	return nil, status.Error(codes.Unimplemented, "gNMI only reads the ports here; change them with port_add, port_remove or `ip link`")
}

// Get answers each path with one notification, which has an update for each leaf.
func (s *service) Get(_ context.Context, r *pb.GetRequest) (*pb.GetResponse, error) {
	if err := checkRequest(r.Encoding, len(r.Path)); err != nil {
		return nil, err
	}
	paths := r.Path
	if len(paths) == 0 {
		paths = []*pb.Path{nil} // the prefix itself
	}
	response, interfaces := new(pb.GetResponse), s.interfaces()
	for _, path := range paths {
		q, err := parse(r.Prefix, path)
		if err != nil {
			return nil, err
		}
		n, found := newNotification(r.Prefix), q.among(interfaces)
		if len(found) == 0 && q.name != "" {
			return nil, status.Errorf(codes.NotFound, "the switch has no interface %.64q; leave the name out to list them", q.name)
		}
		for _, i := range found {
			for _, l := range q.leaves {
				if l.hasType(r.Type) {
					n.Update = append(n.Update, newUpdate(i.name, l, l.value(i), r.Encoding))
				}
			}
		}
		response.Notification = append(response.Notification, n)
	}
	return response, nil
}

func checkRequest(encoding pb.Encoding, paths int) error {
	switch {
	case !slices.Contains(encodings, encoding):
		return status.Errorf(codes.Unimplemented, "the encoding %v is not supported; use PROTO, JSON or JSON_IETF", encoding)
	case paths > maxPaths:
		return status.Errorf(codes.ResourceExhausted, "the request has over %d paths; use a wildcard", maxPaths)
	}
	return nil
}
