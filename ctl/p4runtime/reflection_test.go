package p4runtime_test

import (
	"slices"
	"strings"
	"testing"

	reflectionv1 "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/bmx-switch/bmx/ctl/p4runtime"
)

func TestReflectionDescribesEveryService(t *testing.T) {
	r := newBareRig(t, p4runtime.Config{})
	ask := func(question string) *reflectionv1.ServerReflectionResponse {
		stream, err := reflectionv1.NewServerReflectionClient(r.connect()).ServerReflectionInfo(r.ctx)
		r.must(err)
		r.must(stream.Send(parse[reflectionv1.ServerReflectionRequest](r, question)))
		response, err := stream.Recv()
		r.must(err)
		return response
	}
	var services []string
	for _, service := range ask(`list_services: ""`).GetListServicesResponse().GetService() {
		services = append(services, service.Name)
		var set descriptorpb.FileDescriptorSet
		for _, encoded := range ask(`file_containing_symbol: "` + service.Name + `"`).GetFileDescriptorResponse().GetFileDescriptorProto() {
			file := new(descriptorpb.FileDescriptorProto)
			r.must(proto.Unmarshal(encoded, file))
			set.File = append(set.File, file)
		}
		files, err := protodesc.NewFiles(&set) // which fails if an import is missing
		r.must(err)
		_, err = files.FindDescriptorByName(protoreflect.FullName(service.Name))
		r.must(err)
	}
	want := []string{"gnmi.gNMI", "grpc.reflection.v1.ServerReflection", "grpc.reflection.v1alpha.ServerReflection", "p4.v1.P4Runtime"}
	if !slices.Equal(services, want) {
		t.Errorf("got %v, want %v", services, want)
	}
}

// The official Go module panics as it starts if it finds one of its names taken.
func TestTheOfficialModulesNamesStayFree(t *testing.T) {
	protoregistry.GlobalFiles.RangeFiles(func(file protoreflect.FileDescriptor) bool {
		if strings.HasPrefix(file.Path(), "p4/") {
			t.Errorf("%s is in the global registry", file.Path())
		}
		return true
	})
	for _, name := range []protoreflect.FullName{"p4.v1.Entity", "p4.v1.P4Data", "p4.config.v1.P4Info", "p4.tmp.P4DeviceConfig"} {
		if _, err := protoregistry.GlobalTypes.FindMessageByName(name); err == nil {
			t.Errorf("%s is in the global registry", name)
		}
	}
}
