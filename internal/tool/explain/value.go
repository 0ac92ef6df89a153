package explain

import (
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/xmlext"
)

var floorMessage = reflect.TypeFor[floor.Message]()

// record explains a struct of one of the codecs, so that a field added there shows here.
func record[T any](title string, value T) Node {
	return titled(title, fieldsOf(reflect.Indirect(reflect.ValueOf(value)))...)
}

func field[T any](key string, value T) Node { return nodeOf(key, reflect.ValueOf(value)) }

func fieldsOf(v reflect.Value) []Node {
	nodes := []Node{}
	for f, value := range v.Fields() {
		switch {
		case !f.IsExported() || absent(f, value):
		case f.Anonymous && value.Kind() == reflect.Struct:
			nodes = append(nodes, fieldsOf(value)...)
		default:
			n := nodeOf(snake(f.Name), value)
			n.Label = labelOf(v.Type(), f)
			if n.Key == typeKey {
				n.Key, n.Label = "kind", words(typeKey)
			}
			nodes = append(nodes, n)
		}
	}
	return nodes
}

// absent follows the codecs: in XML a zero value is never written unless its tag says
// so, while a number in a binary message always is.
func absent(f reflect.StructField, v reflect.Value) bool {
	if !v.IsZero() {
		return false
	}
	if tag, ok := f.Tag.Lookup("xmlio"); ok {
		return v.Kind() == reflect.String || !strings.Contains(tag, ",always") && !strings.Contains(tag, ",required")
	}
	return !v.CanUint() && !v.CanFloat() || slices.Contains(absentAtZero, f.Name)
}

// absentAtZero are the optional numbers of SDP.
var absentAtZero = []string{"Count", "PortCount", "ModeChangePeriod", "ModeChangeCapability", "Interleaving"}

func nodeOf(key string, v reflect.Value) Node {
	for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		if v.IsNil() {
			return Node{Key: key, Text: "none", Literal: "null"}
		}
		v = v.Elem()
	}
	if n, ok := special(key, v); ok {
		return n
	}
	switch {
	case v.Kind() == reflect.Bool:
		return flag(key, v.Bool())
	case v.Kind() == reflect.String:
		return leaf(key, v.String())
	case v.CanUint() || v.CanInt():
		return integer(key, v)
	case v.CanFloat():
		n := leaf(key, strconv.FormatFloat(v.Float(), 'f', -1, 64))
		if !math.IsNaN(v.Float()) && !math.IsInf(v.Float(), 0) {
			n.Literal = n.Text
		}
		return n
	case v.Kind() == reflect.Struct:
		n := Node{Key: key, Children: fieldsOf(v)}
		if s, ok := v.Interface().(fmt.Stringer); ok && len(n.Children) == 0 {
			return leaf(key, s.String())
		}
		return n
	case v.Kind() == reflect.Slice || v.Kind() == reflect.Array:
		return list(key, v)
	}
	return leaf(key, fmt.Sprint(v.Interface()))
}

func special(key string, v reflect.Value) (Node, bool) {
	switch value := v.Interface().(type) {
	case floor.Field, mbms.Field:
		return oneLine(key, v, fmt.Sprintf("ID %d, value %q", v.Field(0).Uint(), hex.EncodeToString(v.Field(1).Bytes()))), true
	case floor.Location, mbms.TMGI:
		return oneLine(key, v, fmt.Sprint(value)), true
	case mcdata.Payload:
		if value.Type == mcdata.PayloadText {
			return Node{Key: key, Children: []Node{field("kind", value.Type), leaf("text", string(value.Content))}}, true
		}
	case mcdata.ID:
		return leaf(key, value.String()), true
	case floor.Indicator:
		n := integer(key, v)
		n.Text = fmt.Sprintf("%v (0x%04x)", value, uint16(value))
		return n, true
	case mikey.Secret, config.Secret:
		return leaf(key, "(secret, not shown)"), true
	case mikey.KeyID:
		return leaf(key, hex.EncodeToString(value.Bytes())), true
	case time.Time:
		return leaf(key, value.Format(time.RFC3339Nano)), true
	case time.Duration:
		seconds := strconv.FormatFloat(value.Seconds(), 'f', -1, 64)
		return Node{Key: key, Text: seconds + " s", Literal: seconds}, true
	case xml.Name:
		return leaf(key, qualified(value)), true
	case xmlext.Encrypted:
		return leaf(key, value.Path+" "+xmlext.EncryptedText), true
	}
	return Node{}, false
}

// oneLine is a struct whose fields only JSON spells out.
func oneLine(key string, v reflect.Value, text string) Node {
	return Node{Key: key, Text: text, Literal: string(Node{Children: fieldsOf(v)}.appendJSON(nil))}
}

func qualified(name xml.Name) string {
	if name.Space == "" {
		return name.Local
	}
	return "{" + name.Space + "}" + name.Local
}

// integer shows a coded value by its name and number, and an SSRC in hex too, as Wireshark does.
func integer(key string, v reflect.Value) Node {
	var digits string
	if v.CanUint() {
		digits = strconv.FormatUint(v.Uint(), 10)
	} else {
		digits = strconv.FormatInt(v.Int(), 10)
	}
	n := Node{Key: key, Text: digits, Literal: digits}
	if s, ok := v.Interface().(fmt.Stringer); ok {
		n.Text = strings.TrimSuffix(s.String(), " ("+digits+")") + " (" + digits + ")"
		n.Literal = string(Node{Children: []Node{leaf("name", s.String()), {Key: "value", Literal: digits}}}.appendJSON(nil))
	} else if v.Kind() == reflect.Uint32 && strings.Contains(key, "ssrc") {
		n.Text = fmt.Sprintf("0x%08x (%s)", v.Uint(), digits)
	}
	return n
}

func list(key string, v reflect.Value) Node {
	if v.Type().Elem() == reflect.TypeFor[byte]() && key != "mode_set" {
		octets := make([]byte, v.Len())
		reflect.Copy(reflect.ValueOf(octets), v)
		return leaf(key, hex.EncodeToString(octets))
	}
	n := Node{Key: key, List: true}
	for _, item := range v.Seq2() {
		n.add(nodeOf(key, item))
	}
	return n
}
