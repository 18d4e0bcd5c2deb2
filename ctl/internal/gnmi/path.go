package gnmi

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// list is the path of the interfaces. Its last element has the key.
var list = []string{"interfaces", "interface"}

const (
	key      = "name"
	maxElems = 16
)

// query is what a path selects.
type query struct {
	name   string // of one interface, or empty for all
	leaves []*leaf
}

// parse resolves a path, in which "*" is any one element or key, and "..." any number of elements.
func parse(prefix, path *pb.Path) (q query, err error) {
	elems := slices.Concat(prefix.GetElem(), path.GetElem())
	if len(elems) == 0 && len(prefix.GetElement())+len(path.GetElement()) > 0 { //nolint:staticcheck // It must not pass for the root.
		return q, status.Error(codes.Unimplemented, "the path uses the deprecated field element; use elem")
	}
	if len(elems) > maxElems {
		return q, status.Errorf(codes.InvalidArgument, "the path has over %d elements", maxElems)
	}
	for _, origin := range []string{prefix.GetOrigin(), path.GetOrigin()} {
		if origin != "" && origin != "openconfig" && origin != model {
			return q, status.Errorf(codes.Unimplemented, "there is no origin %.64q; use openconfig", origin)
		}
	}
	var pattern []string
	for _, elem := range elems {
		name := elem.GetName()
		name = name[strings.IndexByte(name, ':')+1:] // without its YANG module
		for k, value := range elem.GetKey() {
			if k != key || name != "interface" && name != "*" {
				return q, status.Errorf(codes.InvalidArgument, "%.64q has no key %.64q; only interface has one, which is name", name, k)
			}
			if value != "*" {
				q.name = value
			}
		}
		pattern = append(pattern, name)
	}
	for _, l := range leaves {
		if selects(pattern, slices.Concat(list, l.path)) {
			q.leaves = append(q.leaves, l)
		}
	}
	if len(q.leaves) == 0 {
		return q, status.Errorf(codes.Unimplemented, "the switch does not have %.256q; get /interfaces to see what it has", "/"+strings.Join(pattern, "/"))
	}
	return q, nil
}

// selects reports whether a pattern names a path or one of its ancestors.
func selects(pattern, path []string) bool {
	switch {
	case len(pattern) == 0:
		return true
	case pattern[0] == "...":
		return selects(pattern[1:], path) || len(path) > 0 && selects(pattern, path[1:])
	}
	return len(path) > 0 && (pattern[0] == "*" || pattern[0] == path[0]) && selects(pattern[1:], path[1:])
}

// among returns the interfaces that q selects, under the name that it used.
func (q query) among(all []iface) []iface {
	if q.name == "" {
		return all
	}
	for _, i := range all {
		if q.name == i.name || q.name == i.bmv2Name {
			i.name = q.name
			return []iface{i}
		}
	}
	return nil
}

// newNotification has no path in its prefix, because clients such as finsy overlook one.
func newNotification(requested *pb.Path) *pb.Notification {
	n := &pb.Notification{Timestamp: time.Now().UnixNano()}
	if target := requested.GetTarget(); target != "" {
		n.Prefix = &pb.Path{Target: target}
	}
	return n
}

func pathOf(name string, below ...string) *pb.Path {
	path := &pb.Path{Elem: []*pb.PathElem{{Name: list[0]}, {Name: list[1], Key: map[string]string{key: name}}}}
	for _, elem := range below {
		path.Elem = append(path.Elem, &pb.PathElem{Name: elem})
	}
	return path
}

func newUpdate(name string, l *leaf, value any, encoding pb.Encoding) *pb.Update {
	return &pb.Update{Path: pathOf(name, l.path...), Val: encode(value, encoding)}
}

// encode gives scalars for JSON too. That encoding is the default, and bmv2 answers it so.
func encode(value any, encoding pb.Encoding) *pb.TypedValue {
	typed := new(pb.TypedValue)
	if encoding == pb.Encoding_JSON_IETF {
		if wide, ok := value.(uint64); ok {
			value = strconv.FormatUint(wide, 10) // as RFC 7951 asks
		}
		text, _ := json.Marshal(value) // a leaf's types always encode
		typed.Value = &pb.TypedValue_JsonIetfVal{JsonIetfVal: text}
		return typed
	}
	switch v := value.(type) {
	case string:
		typed.Value = &pb.TypedValue_StringVal{StringVal: v}
	case bool:
		typed.Value = &pb.TypedValue_BoolVal{BoolVal: v}
	case uint32:
		typed.Value = &pb.TypedValue_UintVal{UintVal: uint64(v)}
	case uint64:
		typed.Value = &pb.TypedValue_UintVal{UintVal: v}
	}
	return typed
}
