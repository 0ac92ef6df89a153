package mcdata_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/go-mcptt/mcptt/internal/xmlio/xmltest"
	"github.com/go-mcptt/mcptt/mcdata"
)

var infoBody = xmltest.Body[mcdata.Info]{Parse: mcdata.ParseInfo, Marshal: (*mcdata.Info).Marshal}

func TestInfo(t *testing.T) {
	infoBody.Check(t)
	const want = `<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params><request-type>group-sds</request-type>` +
		`<mcdata-request-uri type="Normal"><mcdataURI>sip:g@x</mcdataURI></mcdata-request-uri>` +
		`<mcdata-client-id type="Normal"><mcdataString>urn:c</mcdataString></mcdata-client-id>` +
		`<anyExt><multiple-devices-ind type="Normal"><mcdataBoolean>false</mcdataBoolean></multiple-devices-ind></anyExt></mcdata-Params></mcdatainfo>`
	info := &mcdata.Info{RequestType: mcdata.RequestGroup, RequestURI: "sip:g@x", ClientID: "urn:c", MultipleDevices: new(false)}
	if got := string(infoBody.Encode(t, info)); !strings.HasSuffix(got, want) {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func FuzzInfo(f *testing.F) { infoBody.Fuzz(f) }

func octets(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

const (
	conversationHex = "101112131415161718191a1b1c1d1e1f"
	messageHex      = "202122232425262728292a2b2c2d2e2f"
	heading         = "0070dbd880" + conversationHex + messageHex
)

var (
	sent         = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	conversation = mcdata.ID(octets(conversationHex))
	message      = mcdata.ID(octets(messageHex))

	vectors = map[string]mcdata.Message{
		"01" + heading: &mcdata.Signalling{Time: sent, Conversation: conversation, Message: message},
		"01" + heading + "21" + conversationHex + "2200 83 7d00020141 7e000109 510003613a62 5300017a": &mcdata.Signalling{
			Time: sent, Conversation: conversation, Message: message, InReplyTo: &conversation, Application: new(uint8(0)),
			Disposition: mcdata.NotifyDeliveryAndRead, ExtendedApplication: []byte{1, 'A'}, Location: []byte{9}, Sender: "a:b", Metadata: []byte("z"),
		},
		"01" + heading + "81 a5 7f0001ff 82": &mcdata.Signalling{
			Time: sent, Conversation: conversation, Message: message, Disposition: mcdata.NotifyDelivery,
			Unknown: []mcdata.Element{{ID: 0xa5}, {ID: 0x7f, Value: []byte{0xff}}, {ID: 0x82}},
		},
		"05 04" + heading + "2207 7d000101 510003613a62": &mcdata.Notification{
			Disposition: mcdata.DeliveredAndRead, Time: sent, Conversation: conversation, Message: message,
			Application: new(uint8(7)), ExtendedApplication: []byte{1}, Sender: "a:b",
		},
		"07 0070dbd880 01" + conversationHex + messageHex + "0003613a62 21" + messageHex + "2205 82 23" + strings.Repeat("ee", 31) +
			"7b000167 7c000172 780003016869 7d000101 7e000109": &mcdata.OffNetworkMessage{
			Time: sent, Conversation: conversation, Message: message, Sender: "a:b", InReplyTo: &message, Application: new(uint8(5)),
			Disposition: mcdata.NotifyRead, SecurityParameters: bytes.Repeat([]byte{0xee}, 31), Group: "g", Recipient: "r",
			Payloads: mcdata.Text("hi").Payloads, ExtendedApplication: []byte{1}, Location: []byte{9},
		},
		"08 02" + heading + "0003613a62 2207 7d000101": &mcdata.OffNetworkNotification{
			Disposition: mcdata.Delivered, Time: sent, Conversation: conversation, Message: message, Sender: "a:b",
			Application: new(uint8(7)), ExtendedApplication: []byte{1},
		},
		"03 01 780003 01 6869":          mcdata.Text("hi"),
		"03 02 780002 0200 780002 0478": &mcdata.Data{Payloads: []mcdata.Payload{{Type: 2, Content: []byte{0}}, {Type: 4, Content: []byte("x")}}},
		"03 01 7a0002 abcd":             &mcdata.Data{Secured: [][]byte{{0xab, 0xcd}}},
		"43 0102":                       &mcdata.Protected{Inner: mcdata.TypeData, Encrypted: true, Content: []byte{1, 2}},
		"81 03":                         &mcdata.Protected{Inner: mcdata.TypeSignalling, Authenticated: true, Content: []byte{3}},
	}
)

func TestMessagesOnTheWire(t *testing.T) {
	for text, want := range vectors {
		data := octets(text)
		got, err := mcdata.ParseMessage(data)
		clear(data) // the value must not share it
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", text, err, diff)
		}
		if data, err = want.AppendBinary([]byte{0xee}); err != nil || !bytes.Equal(data, octets("ee"+text)) {
			t.Errorf("got %x, %v, want ee%s", data, err, text)
		}
	}
}

func TestBadMessagesAreNamed(t *testing.T) {
	for _, c := range []struct {
		text, want string
		cause      error
	}{
		{"", "message type at octet 0", mcdata.ErrTruncated},
		{"02", "found type 2", mcdata.ErrUnknownType},
		{"01" + heading[:60], "message ID at octet 22: the message is cut off: want 16 octets, found 9", mcdata.ErrTruncated},
		{"01" + heading + "22", "element 0x22 at octet 39", mcdata.ErrTruncated},
		{"03 01 78ffff01", "want 65535 octets, found 1", mcdata.ErrTruncated},
		{"03 02 780001 01", "want 2 payloads, found 1", mcdata.ErrTruncated},
		{"08 02" + heading + "0000", "sender at octet 41: bad value: it is empty", mcdata.ErrInvalid},
		{"03 01 780000", "no content type", mcdata.ErrInvalid},
		{"03 00" + strings.Repeat("78000101", 256), "256 payloads", mcdata.ErrTooLarge},
		{"01" + heading + strings.Repeat("f0", 600), "512 elements", mcdata.ErrTooLarge},
	} {
		if m, err := mcdata.ParseMessage(octets(c.text)); m != nil || !errors.Is(err, c.cause) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40s: got %v, want %q", c.text, err, c.want)
		}
	}
	for want, m := range map[string]mcdata.Message{
		"65536 octets":       mcdata.Text(strings.Repeat("x", 65535)),
		"256 payloads":       &mcdata.Data{Payloads: make([]mcdata.Payload, 256)},
		"since 1970":         &mcdata.Notification{Time: time.Unix(-1, 0)},
		"half an octet":      &mcdata.Signalling{Disposition: 16},
		"want 0 octets":      &mcdata.Signalling{Unknown: []mcdata.Element{{ID: 0x90, Value: []byte{1}}}},
		"that is encrypted ": &mcdata.Protected{},
	} {
		if data, err := m.AppendBinary([]byte{1}); len(data) != 1 || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %.20x, %v, want %q", data, err, want)
		}
	}
}

func TestDecodingUndoesEncoding(t *testing.T) {
	data := rapid.SliceOfN(rapid.Byte(), 0, 40)
	id := rapid.Map(rapid.SliceOfN(rapid.Byte(), 16, 16), func(b []byte) mcdata.ID { return mcdata.ID(b) })
	unknown := rapid.SliceOfN(rapid.Map(data, func(b []byte) mcdata.Element { return mcdata.Element{ID: 0x70, Value: b} }), 0, 2)
	payloads := rapid.SliceOf(rapid.Map(data, func(b []byte) mcdata.Payload { return mcdata.Payload{Type: mcdata.PayloadType(len(b)), Content: b} }))
	rapid.Check(t, func(t *rapid.T) {
		at, application := time.Unix(rapid.Int64Range(1, 1<<40-1).Draw(t, "time"), 0), rapid.Ptr(rapid.Byte(), true).Draw(t, "application")
		for _, want := range []mcdata.Message{
			&mcdata.Signalling{
				Time: at, Conversation: id.Draw(t, "a"), Message: id.Draw(t, "b"), InReplyTo: rapid.Ptr(id, true).Draw(t, "c"), Application: application,
				Disposition: mcdata.DispositionRequest(rapid.IntRange(0, 15).Draw(t, "d")), ExtendedApplication: data.Draw(t, "e"),
				Location: data.Draw(t, "f"), Sender: rapid.String().Draw(t, "g"), Metadata: data.Draw(t, "h"), Unknown: unknown.Draw(t, "i"),
			},
			&mcdata.Notification{
				Disposition: mcdata.Disposition(rapid.Byte().Draw(t, "j")), Time: at, Conversation: id.Draw(t, "k"), Message: id.Draw(t, "l"),
				Application: application, ExtendedApplication: data.Draw(t, "m"), Sender: rapid.String().Draw(t, "n"), Unknown: unknown.Draw(t, "o"),
			},
			&mcdata.Data{Payloads: payloads.Draw(t, "p"), Secured: rapid.SliceOfN(data, 0, 2).Draw(t, "q"), Unknown: unknown.Draw(t, "r")},
		} {
			checkRoundTrip(t, want)
		}
	})
}

func checkRoundTrip(t rapid.TB, want mcdata.Message) {
	data, err := want.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	got, err := mcdata.ParseMessage(data)
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); err != nil || diff != "" {
		t.Fatal(err, diff)
	}
}

func FuzzParseMessage(f *testing.F) {
	for text := range vectors {
		f.Add(octets(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := mcdata.ParseMessage(data); err == nil {
			checkRoundTrip(t, m)
		}
	})
}

func TestNames(t *testing.T) {
	id, err := mcdata.NewID(bytes.NewReader(bytes.Repeat([]byte{0xff}, 16)))
	got := fmt.Sprint(id, err, mcdata.TypeNotification, mcdata.MessageType(2), mcdata.NotifyRead, mcdata.Undelivered, mcdata.Disposition(0), mcdata.PayloadCodedText)
	if want := "ffffffff-ffff-4fff-bfff-ffffffffffff <nil> SDS NOTIFICATION message type 2 read undelivered disposition 0 coded text"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// TS 24.379 I.2.2.7, which TS 24.282 15.1.1 adopts.
func TestTheLengthOfAnUnknownElement(t *testing.T) {
	const wire = "\x03\x01" + "\x78\x00\x02\x01a" + "\x10\x01b" + "\x77\x00" + "\x79\x00\x01c" + "\x7f\x00\x00" + "\x90"
	want := &mcdata.Data{Payloads: mcdata.Text("a").Payloads, Unknown: []mcdata.Element{
		{ID: 0x10, Value: []byte("b")}, {ID: 0x77}, {ID: 0x79, Value: []byte("c")}, {ID: 0x7f}, {ID: 0x90},
	}}
	if got, err := mcdata.ParseMessage([]byte(wire)); !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v", got, err)
	}
	if got, err := want.MarshalBinary(); string(got) != wire {
		t.Errorf("wrote %q, %v", got, err)
	}
	want.Unknown[0].Value = make([]byte, 256)
	if _, err := want.MarshalBinary(); !errors.Is(err, mcdata.ErrTooLarge) {
		t.Errorf("256 octets behind a length of one: %v", err)
	}
}
