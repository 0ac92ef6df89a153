package xmlio

import (
	"encoding"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Converter turns the values of one Go type to and from text.
type Converter struct {
	t          reflect.Type
	parse      func(string, reflect.Value) error
	format     func(reflect.Value) (string, error)
	mayBeEmpty bool
}

// Convert makes a converter for Schema.Converters. parse gets trimmed text, never
// empty, and its errors need not repeat it.
func Convert[T any](parse func(string) (T, error), format func(T) (string, error)) Converter {
	return Converter{
		t: reflect.TypeFor[T](),
		parse: func(text string, v reflect.Value) error {
			value, err := parse(text)
			v.Set(reflect.ValueOf(value).Convert(v.Type()))
			return err
		},
		format: func(v reflect.Value) (string, error) {
			return format(v.Convert(reflect.TypeFor[T]()).Interface().(T))
		},
	}
}

type textual interface {
	encoding.TextMarshaler
	encoding.TextUnmarshaler
}

// converter returns the converter for t, if t is a scalar.
func (c *compiler) converter(t reflect.Type, o options) (Converter, bool) {
	if conv, ok := c.Converters[o.format]; ok {
		return conv, t == conv.t
	}
	if !slices.Contains([]string{"", "seconds", "ms", "base64"}, o.format) {
		panic("unknown converter " + o.format)
	}
	zero := reflect.Zero(t)
	switch {
	case o.enum != nil && (zero.CanInt() || zero.CanUint()):
		return enumConverter(o.enum), true
	case t == reflect.TypeFor[time.Time]():
		return Convert(parseTime, formatTime), true
	case t == reflect.TypeFor[time.Duration]():
		return durationConverter(o.format), true
	case reflect.PointerTo(t).Implements(reflect.TypeFor[textual]()):
		return Converter{parse: parseTextual, format: formatTextual}, true
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return bytesConverter(o.format), true
	case t.Kind() == reflect.Bool:
		return Convert(parseBool, func(b bool) (string, error) { return strconv.FormatBool(b), nil }), true
	case t.Kind() == reflect.String:
		return Converter{
			parse:      func(text string, v reflect.Value) error { v.SetString(text); return nil },
			format:     func(v reflect.Value) (string, error) { return v.String(), nil },
			mayBeEmpty: true,
		}, true
	case zero.CanInt() || zero.CanUint() || zero.CanFloat():
		return Converter{parse: parseNumber, format: formatNumber}, true
	}
	return Converter{}, false
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "1":
		return true, nil
	case "false", "0":
		return false, nil
	}
	return false, errors.New("want true or false")
}

func parseNumber(text string, v reflect.Value) error {
	bits := v.Type().Bits()
	switch {
	case v.CanInt():
		n, err := strconv.ParseInt(text, 10, bits)
		if err != nil {
			return fmt.Errorf("want an integer of %d bits", bits)
		}
		v.SetInt(n)
	case v.CanUint():
		n, err := strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, bits)
		if err != nil {
			return fmt.Errorf("want an integer from 0 to %d", uint64(math.MaxUint64)>>(64-bits))
		}
		v.SetUint(n)
	default:
		f, err := strconv.ParseFloat(text, bits)
		if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
			return errors.New("want a number")
		}
		v.SetFloat(f)
	}
	return nil
}

func formatNumber(v reflect.Value) (string, error) {
	switch {
	case v.CanInt():
		return strconv.FormatInt(v.Int(), 10), nil
	case v.CanUint():
		return strconv.FormatUint(v.Uint(), 10), nil
	case math.IsNaN(v.Float()) || math.IsInf(v.Float(), 0):
		return "", fmt.Errorf("%v is no number", v.Float())
	}
	return strconv.FormatFloat(v.Float(), 'f', -1, v.Type().Bits()), nil
}

func parseTextual(text string, v reflect.Value) error {
	return v.Addr().Interface().(textual).UnmarshalText([]byte(text))
}

func formatTextual(v reflect.Value) (string, error) {
	text, err := v.Addr().Interface().(textual).MarshalText()
	return string(text), err
}

func enumConverter(names []string) Converter {
	want := "want one of " + strings.Join(names, ", ")
	return Converter{
		parse: func(text string, v reflect.Value) error {
			i := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, text) })
			if i < 0 {
				return errors.New(want)
			}
			v.Set(reflect.ValueOf(i + 1).Convert(v.Type()))
			return nil
		},
		format: func(v reflect.Value) (string, error) {
			i := v.Convert(reflect.TypeFor[int]()).Int()
			if i < 1 || i > int64(len(names)) {
				return "", fmt.Errorf("found %d, %s", i, want)
			}
			return names[i-1], nil
		},
	}
}

func bytesConverter(format string) Converter {
	decode, encode := hex.DecodeString, func(b []byte) string { return strings.ToUpper(hex.EncodeToString(b)) }
	if format == "base64" {
		decode, encode = base64.StdEncoding.DecodeString, base64.StdEncoding.EncodeToString
	}
	return Converter{
		parse: func(text string, v reflect.Value) error {
			b, err := decode(strings.Join(strings.Fields(text), ""))
			if err != nil {
				return errNotBinary
			}
			v.SetBytes(b)
			return nil
		},
		format: func(v reflect.Value) (string, error) { return encode(v.Bytes()), nil },
	}
}

// errNotBinary is reported without the text, which may be a key.
var errNotBinary = errors.New("not binary data in the schema's hex or base64")
