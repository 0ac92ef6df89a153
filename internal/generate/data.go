package generate

import (
	"bytes"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcdata"
)

func isData(p Part) bool {
	return p.Type == mcdata.SignallingContentType || p.Type == mcdata.PayloadContentType
}

func dataInfo(params ...string) Part {
	return document(mcdata.InfoContentType, "mcdatainfo", `xmlns="urn:3gpp:ns:mcdataInfo:1.0"`, element("mcdata-Params", params...))
}

// shortData is a MESSAGE of the short data service (TS 24.282 9.2.2.2, 12.2.1).
func shortData(d *Dice, s Scene) Message {
	sent := time.Unix(pick[int64](d, 1_900_000_000, 0, 1<<32), 0)
	conversation, id := mcdata.ID{0: byte(d.roll(3)), 6: 0x40, 8: 0x80}, mcdata.ID{0: byte(d.roll(256)), 1: 1, 6: 0x40, 8: 0x80}
	if !s.ToClient || id[0] < 32 { // a server matches notifications to messages, but a client leaves a repeat unread
		id[0] %= 3
	}
	signalling := Part{mcdata.SignallingContentType, must((&mcdata.Signalling{
		Time: sent, Conversation: conversation, Message: id, InReplyTo: maybe(d, id), Application: maybe[uint8](d, 1, 255),
		Disposition: mcdata.DispositionRequest(d.roll(4)),
	}).MarshalBinary())}
	payload := Part{mcdata.PayloadContentType, must(pick(d, mcdata.Text("Gate 4"), &mcdata.Data{Payloads: []mcdata.Payload{
		{Type: mcdata.PayloadBinary, Content: bytes.Repeat([]byte{0, '\r', '\n', '-'}, 100)},
		{Type: mcdata.PayloadEnhancedStatus, Content: []byte{0, 1}},
	}}).MarshalBinary())}
	info := func(params ...string) Part {
		if s.ToClient {
			params = append(params, wrapped("mcdata-request-uri", "mcdataURI", "{user}"), wrapped("mcdata-calling-user-id", "mcdataURI", "{peer}"))
		}
		return dataInfo(params...)
	}
	m := outside("short data to a user", "MESSAGE", "{data-server}", s, serviceHeaders(callsetup.ServiceShortData, s))
	switch d.roll(3) {
	case 0:
		m.Parts = []Part{info(element("request-type", "one-to-one-sds")), recipient("{peer}"), signalling, payload}
	case 1:
		group := wrapped("mcdata-request-uri", "mcdataURI", "{group}") + wrapped("mcdata-client-id", "mcdataString", "{client-id}")
		if s.ToClient {
			group = wrapped("mcdata-calling-group-id", "mcdataURI", "{group}")
		}
		m.Name, m.Parts = "short data to a group", []Part{info(element("request-type", "group-sds"), group), signalling, payload}
	default:
		notice := &mcdata.Notification{Disposition: mcdata.Disposition(1 + d.roll(4)), Time: sent, Conversation: conversation, Message: id}
		signalling.Data = must(notice.MarshalBinary())
		m.Name, m.Parts = "short data notification", []Part{info(), recipient("{peer}"), signalling}
	}
	if s.ToClient {
		m.Parts = slices.DeleteFunc(m.Parts, isList)
	}
	return m
}

var dataFlaws = append([]flaw{
	{"message-type", false, func(d *Dice, b []byte) ([]byte, string) { // with the two bits of protection (TS 24.282 15.2.2)
		b[0] = pick(d, b[0]|0x40, b[0]|0x80, b[0]|0xc0, byte(d.roll(16)))
		return b, ""
	}},
	{"count", false, func(d *Dice, b []byte) ([]byte, string) { // of payloads; in signalling, the time or the disposition
		b[1] = pick[byte](d, 0, 255, b[1]+1)
		return b, ""
	}},
	{"odd-element", false, func(d *Dice, b []byte) ([]byte, string) {
		id := pick[byte](d, 0x78, 0x7a, 0x7d, 0x7e, 0x21, 0x22, 0x51, 0x8f)
		return append(append(b, id), pick(d, "", "\x00", "\x00\x00", "\x00\x01\x05", "\xff\xff\x01")...), ""
	}},
}, binaryFlaws...)
