package floor

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

// Each parse function here stores a field's value and reports true, unless the
// field is malformed or already set. Each write function skips an absent field.

func parseText(dst *string, s *scalars, v []byte) bool {
	if *dst != "" || len(v) == 0 {
		return false
	}
	*dst = s.texts.text(v)
	return true
}

// set points *dst at value, kept in slot if there is one.
func set[T any](dst **T, slot *T, value T) bool {
	if *dst != nil {
		return false
	}
	if slot == nil {
		slot = new(T)
	}
	*slot, *dst = value, slot
	return true
}

func parseUint16[T ~uint16](dst **T, slot *T, v []byte) bool {
	return len(v) == 2 && set(dst, slot, T(binary.BigEndian.Uint16(v)))
}

func writeUint16[T ~uint16](w *writer, id fieldID, v *T) {
	if v != nil {
		w.pair(id, uint8(*v>>8), uint8(*v))
	}
}

func parsePriority(dst **uint8, s *scalars, v []byte) bool {
	return len(v) == 2 && set(dst, &s.priority, v[0])
}

func (w *writer) priority(p *uint8) {
	if p != nil {
		w.pair(fieldPriority, *p, 0)
	}
}

// parseFlag reads a 16-bit field that is 0 or 1.
func parseFlag(dst **bool, slot *bool, v []byte) bool {
	return len(v) == 2 && v[0] == 0 && v[1] <= 1 && set(dst, slot, v[1] == 1)
}

func (w *writer) flag(id fieldID, v *bool) {
	if v != nil {
		w.pair(id, 0, bit(*v))
	}
}

func bit(on bool) uint8 {
	if on {
		return 1
	}
	return 0
}

const maxDuration = math.MaxUint16 * time.Second

func parseDuration(dst **time.Duration, s *scalars, v []byte) bool {
	return len(v) == 2 && set(dst, &s.duration, time.Duration(binary.BigEndian.Uint16(v))*time.Second)
}

func (w *writer) duration(d *time.Duration) {
	if d == nil {
		return
	}
	w.begin(fieldDuration)
	if *d < 0 || *d > maxDuration {
		w.fail(fmt.Errorf("%w: %v is outside 0 to 65535 s", ErrInvalid, *d))
	}
	w.b = binary.BigEndian.AppendUint16(w.b, uint16(*d/time.Second))
	w.end()
}

func parseSSRC(dst **uint32, s *scalars, v []byte) bool {
	return len(v) == 6 && set(dst, &s.ssrc, binary.BigEndian.Uint32(v))
}

func (w *writer) ssrc(ssrc *uint32) {
	if ssrc != nil {
		w.b = append(w.b, uint8(fieldSSRC), 6)
		w.b = append(binary.BigEndian.AppendUint32(w.b, *ssrc), 0, 0)
	}
}

func parseCause[C ~uint16](cause **C, slot *C, phrase *string, s *scalars, v []byte) bool {
	if len(v) < 2 || !parseUint16(cause, slot, v[:2]) {
		return false
	}
	*phrase = s.texts.text(v[2:])
	return true
}

func writeCause[C ~uint16](w *writer, cause *C, phrase string) {
	if cause == nil && phrase == "" {
		return
	}
	w.begin(fieldRejectCause)
	if cause == nil {
		w.fail(fmt.Errorf("%w: a phrase needs a cause", ErrInvalid))
		return
	}
	w.b = append(binary.BigEndian.AppendUint16(w.b, uint16(*cause)), phrase...)
	w.end()
}

// QueueInfo is a request's place in the queue (TS 24.380 8.2.3.5).
type QueueInfo struct {
	Position uint8 // 1 is the head; see also PositionNotQueued and PositionUnknown
	Priority uint8
}

// Queue positions with a meaning of their own.
const (
	PositionNotQueued uint8 = 254
	PositionUnknown   uint8 = 255 // queued, but the place is unknown or withheld
)

func parseQueueInfo(dst **QueueInfo, s *scalars, v []byte) bool {
	return len(v) == 2 && set(dst, &s.queueInfo, QueueInfo{v[0], v[1]})
}

func (w *writer) queueInfo(q *QueueInfo) {
	if q != nil {
		w.pair(fieldQueueInfo, q.Position, q.Priority)
	}
}

// TrackInfo is the path of a message through non-controlling functions
// (TS 24.380 8.2.3.13).
type TrackInfo struct {
	Queueing        bool     // the participant supports queueing
	ParticipantType string   // such as "dispatcher"
	References      []uint32 // each function on the way appends one
}

func parseTrackInfo(dst **TrackInfo, v []byte) bool {
	if len(v) < 2 || v[0] > 1 {
		return false
	}
	textSize := int(v[1])
	padded := tlv.Pad(textSize)
	if padded != textSize && (len(v)-2-textSize)%4 == 0 {
		// Some senders leave the text's padding out of the length.
		whole := make([]byte, len(v)+padded-textSize)
		copy(whole, v[:cap(v)])
		v = whole
	}
	if len(v) < 2+padded || len(v) > math.MaxUint8 || (len(v)-2)%4 != 0 {
		return false
	}
	return set(dst, nil, TrackInfo{v[0] == 1, string(v[2 : 2+textSize]), appendUint32s(nil, v[2+padded:])})
}

func (w *writer) trackInfo(t *TrackInfo) {
	if t == nil {
		return
	}
	w.begin(fieldTrackInfo)
	w.b = append(w.b, bit(t.Queueing))
	w.count(len(t.ParticipantType))
	w.b = append(w.b, t.ParticipantType...)
	for range tlv.Pad(len(t.ParticipantType)) - len(t.ParticipantType) {
		w.b = append(w.b, 0)
	}
	for _, r := range t.References {
		w.b = binary.BigEndian.AppendUint32(w.b, r)
	}
	w.end()
}

func appendUint32s(dst []uint32, v []byte) []uint32 {
	for ; len(v) >= 4; v = v[4:] {
		dst = append(dst, binary.BigEndian.Uint32(v))
	}
	return dst
}
