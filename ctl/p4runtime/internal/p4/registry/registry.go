// Package registry holds the descriptors of the generated P4Runtime packages.
//
// Generated code normally adds itself to protobuf's global registries, which panic on a second file
// or message of the same name. These packages must have the official names on the wire, so they
// register here instead. A program may then embed bmx and import the official Go module too.
package registry

import (
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// Files and Types change only while packages initialise.
var (
	Files = new(files)
	Types = new(protoregistry.Types)
)

// files falls back on the global registry, which has what P4Runtime's files import, and the other
// services of the server.
type files struct{ protoregistry.Files }

func (f *files) FindFileByPath(path string) (protoreflect.FileDescriptor, error) {
	if file, err := f.Files.FindFileByPath(path); err == nil {
		return file, nil
	}
	return protoregistry.GlobalFiles.FindFileByPath(path)
}

func (f *files) FindDescriptorByName(name protoreflect.FullName) (protoreflect.Descriptor, error) {
	if descriptor, err := f.Files.FindDescriptorByName(name); err == nil {
		return descriptor, nil
	}
	return protoregistry.GlobalFiles.FindDescriptorByName(name)
}
