package thrift_test

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	apache "github.com/apache/thrift/lib/go/thrift"
)

// TestCallsHaveBmv2sOutcomes makes the calls of testdata/calls.txt through the generated clients.
func TestCallsHaveBmv2sOutcomes(t *testing.T) {
	c := start(t, "testdata/objects.json", withoutSwap).connect(t)
	services := map[string]any{"standard": c.standard, "simple_pre_lag": c.multicast, "simple_switch": c.simpleSwitch}
	for line := range strings.Lines(string(must(os.ReadFile("testdata/calls.txt")))) {
		request, want, isCall := strings.Cut(strings.TrimSpace(line), " => ")
		if !isCall {
			continue
		}
		words := append(strings.SplitN(request, " ", 3), "")
		method := reflect.ValueOf(services[words[0]]).MethodByName(goName(services[words[0]], words[1]))
		var texts []json.RawMessage
		check(json.Unmarshal([]byte("["+words[2]+"]"), &texts))
		args := []reflect.Value{reflect.ValueOf(t.Context())}
		for i, text := range texts {
			args = append(args, decode(text, method.Type().In(1+i)))
		}
		if got := outcome(method.Call(args)); got != want {
			t.Errorf("%s\n got %s\nwant %s", request, got, want)
		}
	}
}

func goName(client any, name string) string {
	for method := range reflect.TypeOf(client).Methods() {
		if strings.EqualFold(method.Name, strings.ReplaceAll(name, "_", "")) {
			return method.Name
		}
	}
	panic("there is no method " + name)
}

func fieldName(f reflect.StructField) string { return strings.Split(f.Tag.Get("thrift"), ",")[0] }

func decode(text json.RawMessage, typ reflect.Type) reflect.Value {
	v := reflect.New(typ).Elem()
	switch {
	case typ == reflect.TypeFor[[]byte]():
		v.SetBytes(must(hex.DecodeString(strings.Trim(string(text), `"`))))
	case typ.Kind() == reflect.Pointer:
		v.Set(decode(text, typ.Elem()).Addr())
	case typ.Kind() == reflect.Slice:
		var items []json.RawMessage
		check(json.Unmarshal(text, &items))
		for _, item := range items {
			v.Set(reflect.Append(v, decode(item, typ.Elem())))
		}
	case typ.Kind() == reflect.Struct:
		var given map[string]json.RawMessage
		check(json.Unmarshal(text, &given))
		for field, value := range v.Fields() {
			if item, ok := given[fieldName(field)]; ok {
				value.Set(decode(item, field.Type))
			}
		}
	case v.CanInt(): // enums would want their names
		v.SetInt(must(json.Number(text).Int64()))
	default:
		check(json.Unmarshal(text, v.Addr().Interface()))
	}
	return v
}

func encode(v reflect.Value) any {
	switch {
	case v.Type() == reflect.TypeFor[[]byte]():
		return hex.EncodeToString(v.Bytes())
	case v.Kind() == reflect.Pointer:
		return encode(v.Elem())
	case v.Kind() == reflect.Slice:
		items := []any{}
		for _, item := range v.Seq2() {
			items = append(items, encode(item))
		}
		return items
	case v.Kind() == reflect.Struct:
		set := map[string]any{}
		for field, value := range v.Fields() {
			if kind := value.Kind(); kind != reflect.Pointer && kind != reflect.Slice || !value.IsNil() {
				set[fieldName(field)] = encode(value)
			}
		}
		return set
	case v.CanInt():
		return v.Int()
	}
	return v.Interface()
}

func outcome(results []reflect.Value) string {
	if err, failed := results[len(results)-1].Interface().(error); failed {
		if _, ok := errors.AsType[apache.TApplicationException](err); ok {
			return "TApplicationException"
		}
		if exception := reflect.Indirect(reflect.ValueOf(err)); exception.FieldByName("Code").IsValid() {
			return fmt.Sprintf("%s %d", exception.Type().Name(), exception.FieldByName("Code").Int())
		}
		return err.Error()
	}
	if len(results) == 1 {
		return "null"
	}
	if results[0].Kind() == reflect.String { // which is JSON already
		return results[0].String()
	}
	return string(must(json.Marshal(encode(results[0]))))
}
