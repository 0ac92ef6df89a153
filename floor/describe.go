package floor

import (
	"fmt"
	"reflect"
	"strings"
)

func nameOf[T ~uint8 | ~uint16](names map[T]string, value T) string {
	if name, ok := names[value]; ok {
		return name
	}
	return fmt.Sprintf("unknown (%d)", uint16(value))
}

// describe prints a message on one line: its name and the fields present.
func describe(m Message) string {
	return m.Header().Type.String() + " " + describeValue(reflect.ValueOf(m).Elem())
}

func describeValue(v reflect.Value) string {
	v = reflect.Indirect(v)
	switch value := v.Interface().(type) {
	case fmt.Stringer:
		return value.String()
	case string:
		return fmt.Sprintf("%q", value) // text from the wire must not reach a terminal raw
	case uint32:
		return fmt.Sprintf("%#x", value)
	case []byte:
		return fmt.Sprintf("%d octets", len(value))
	}
	var parts []string
	switch v.Kind() {
	case reflect.Slice:
		for i := range v.Len() {
			parts = append(parts, describeValue(v.Index(i)))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case reflect.Struct:
		for i := range v.NumField() {
			if f := v.Field(i); !f.IsZero() || f.CanUint() {
				parts = append(parts, v.Type().Field(i).Name+": "+describeValue(f))
			}
		}
		return "{" + strings.Join(parts, ", ") + "}"
	}
	return fmt.Sprint(v.Interface())
}
