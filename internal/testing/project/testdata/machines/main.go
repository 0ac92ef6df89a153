// This program hands every machine every event of its package, malformed in each way, and
// prints what is wrong. TestMachinesRefuseMalformedEvents adds a file that lists them.
package main

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/netip"
	"reflect"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
)

func main() {
	for _, m := range machines {
		if err := check(reflect.ValueOf(m.constructor), m.events); err != nil {
			fmt.Println(m.name, "cannot be made:", err)
		}
	}
}

func check(constructor reflect.Value, events []any) error {
	config := reflect.New(constructor.Type().In(0)).Elem()
	fill(config)
	if err, _ := constructor.Call([]reflect.Value{config})[1].Interface().(error); err != nil {
		return err
	}
	try := func(ev reflect.Value, want string) {
		machine := constructor.Call([]reflect.Value{config})[0]
		handle := machine.MethodByName("Handle")
		if !ev.IsValid() {
			ev = reflect.Zero(handle.Type().In(1))
		}
		defer func() {
			if cause := recover(); cause != nil {
				fmt.Printf("%v panics on %#v: %v\n", machine.Type(), ev, cause)
			}
		}()
		err, _ := handle.Call([]reflect.Value{reflect.ValueOf(time.Unix(1e9, 0)), ev})[1].Interface().(error)
		if want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			fmt.Printf("%v on %#v: got %v, want an error with %q\n", machine.Type(), ev, err, want)
		}
	}
	try(reflect.Value{}, "nil")
	for _, ev := range events {
		kind := reflect.TypeOf(ev)
		try(reflect.New(kind), "by value")
		try(reflect.Zero(reflect.PointerTo(kind)), "by value")
		try(reflect.Zero(kind), "")
		// With an ID, the event gets past the first check and its nil pointers are reached.
		numbered := reflect.New(kind).Elem()
		if kind.Kind() == reflect.Struct {
			if id := numbered.FieldByName("ID"); id.IsValid() && id.CanUint() {
				id.SetUint(1)
				try(numbered, "")
			}
		}
	}
	return nil
}

// fill gives a configuration the least that a constructor asks for.
func fill(config reflect.Value) {
	for i := range config.NumField() {
		switch v, f := config.Field(i), config.Type().Field(i); {
		case !f.IsExported():
		case f.Anonymous:
			fill(v)
		case f.Type == reflect.TypeFor[io.Reader]():
			v.Set(reflect.ValueOf(rand.Reader))
		case f.Type == reflect.TypeFor[*directory.Directory]():
			dir, _ := directory.New(nil, nil)
			v.Set(reflect.ValueOf(dir))
		case f.Type == reflect.TypeFor[netip.Addr]() && f.Name == "Address":
			v.Set(reflect.ValueOf(netip.MustParseAddr("192.0.2.1")))
		case f.Name == "Initial":
			v.Set(reflect.New(f.Type.Elem()))
		case v.Kind() == reflect.String && (f.Name == "Domain" || f.Name == "Host"):
			v.SetString("example.org")
		case f.Type == reflect.TypeFor[string]():
			v.SetString("sip:" + f.Name + "@example.org")
		case v.Kind() == reflect.Func && (f.Type.NumIn() > 0 || f.Name == "OpenPorts"):
			v.Set(reflect.MakeFunc(f.Type, func([]reflect.Value) (results []reflect.Value) {
				for out := range f.Type.Outs() {
					results = append(results, reflect.Zero(out))
				}
				return results
			}))
		}
	}
}
