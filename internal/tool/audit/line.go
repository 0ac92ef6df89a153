// Package audit keeps the record of what happened at "mcptt serve": the audit log, the recordings
// of talk bursts, and the page that shows an incident. docs/audit.md has their formats and limits.
package audit

import (
	"bytes"
	"encoding/json"
	"fmt"
	"unicode"
	"unicode/utf16"

	"github.com/go-mcptt/mcptt/server"
)

// lineFormat is the version of a line. New kinds and new keys do not change it.
const lineFormat = 1

// A line is an event as it is stored.
type line struct {
	Format int `json:"v"`
	server.Event
}

// encode also escapes what JSON allows and a terminal would obey: C1 controls, and marks that reorder or hide text.
func encode(ev server.Event) ([]byte, error) {
	ev.Time = ev.Time.UTC()
	if ev.Position != nil {
		at := *ev.Position
		at.Time = at.Time.UTC()
		ev.Position = &at
	}
	plain, err := json.Marshal(line{lineFormat, ev})
	if err != nil {
		return nil, err
	}
	escaped := make([]byte, 0, len(plain)+1)
	for _, r := range string(plain) {
		if unicode.IsPrint(r) {
			escaped = append(escaped, string(r)...)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return append(escaped, '\n'), nil
}

// isStrangers reports whether anyone could have caused a line without logging in. It need not parse
// the line, since a quotation mark inside a JSON string has a backslash before it.
func isStrangers(line []byte) bool {
	return bytes.Contains(line, []byte(`"kind":"login_failed"`)) ||
		bytes.Contains(line, []byte(`"kind":"refused"`)) && !bytes.Contains(line, []byte(`"user":"`))
}

func isUrgent(kind server.EventKind) bool {
	return kind == server.EventAlert || kind == server.EventAlertCancelled || kind == server.EventEmergency ||
		kind == server.EventEmergencyEnded
}
