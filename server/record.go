package server

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// A Burst is one user's turn to talk in a group that is recorded. [Config.Record] is given each.
type Burst struct {
	Start             time.Time
	Call, Group, User string
	AMRWB             bool // or else its speech is PCMU

	s    *Server
	srtp media.SRTP
	keys []mikey.Key
}

// A Recording takes the speech of one [Burst]. Its methods run under the call's lock, so they must
// only queue work for another goroutine.
type Recording interface {
	// Name is what the burst's event is to call it, such as the name of a file.
	Name() string
	// Put takes each packet as it arrives: some may be missing, repeated or out of order.
	Put(SpeechPacket)
	// End comes last.
	End()
}

// A SpeechPacket is a packet of a [Burst] as the talker sent it, which may be encrypted. It can be kept.
type SpeechPacket struct {
	burst   *Burst
	at      time.Time
	data    []byte
	packing media.Packing
	secure  bool
}

// Size returns the packet's length in octets.
func (p SpeechPacket) Size() int { return len(p.data) }

// Open decrypts and parses the packet. It may wait for the server, so call it from a goroutine of your own, and for
// one of a burst's packets at a time. A protected call opens only if the server made the group's key.
func (p SpeechPacket) Open() (media.Arrival, error) {
	data, err := p.data, error(nil)
	if p.secure {
		data, err = p.burst.decrypt(data)
	}
	if err != nil {
		return media.Arrival{}, fmt.Errorf("server: decrypting speech: %w", err)
	}
	rtp, err := media.ParsePacket(data)
	if err != nil {
		return media.Arrival{}, err
	}
	a := media.Arrival{At: p.at, SSRC: rtp.SSRC, Sequence: rtp.Sequence, Timestamp: rtp.Timestamp, Marker: rtp.Marker}
	if !p.burst.AMRWB {
		a.PCMU = rtp.Payload
		return a, nil
	}
	payload, err := media.ParseAMRWB(rtp.Payload, p.packing)
	if err != nil {
		return media.Arrival{}, err
	}
	a.Frames = payload.Frames
	return a, nil
}

// decrypt asks for the group's keys when it lacks one, since the group may be rekeyed in mid-burst.
func (b *Burst) decrypt(packet []byte) ([]byte, error) {
	plain, err := b.srtp.UnprotectRTP(nil, packet)
	if !errors.Is(err, media.ErrNoKey) {
		return plain, err
	}
	b.s.do(func() {
		if g := b.s.dir.Group(b.Group); g != nil && b.s.documents.machine != nil {
			b.keys = b.s.documents.machine.GroupKeys(cmp.Or(g.Template, g.ID))
		}
	})
	return b.srtp.UnprotectRTP(nil, packet)
}

// talkerKey takes both forms of MKI: with the talker's GUK-ID, or the GMK-ID alone (TS 33.180 7.4.2).
func (b *Burst) talkerKey(mki []byte) (media.MasterKey, bool) {
	for _, key := range b.keys {
		master, ok := key.ListenerSRTP(mki)
		if bytes.Equal(mki, key.ID.Bytes()) {
			master, ok = key.TalkerSRTP(b.User), true
		}
		if ok {
			return media.MasterKey(master), true
		}
	}
	return media.MasterKey{}, false
}

// followRecord has a running call follow its group's setting from the next burst on. A temporary
// group is recorded if one of its constituents is, or regrouping would be a way round it.
func (m *mediaPlane) followRecord(changed string) {
	dir := m.s.dir
	records := func(id string) bool { g := dir.Group(id); return g != nil && g.Record }
	for _, id := range []string{changed, dir.RegroupedInto(changed)} {
		if r, g := m.byGroup[id], dir.Group(id); r != nil && g != nil {
			wanted := g.Record || records(g.Template) || slices.ContainsFunc(g.Constituents, records)
			r.recorded.Store(wanted && m.s.cfg.Record != nil)
		}
	}
}

func (r *room) startBurst(p *port) {
	if p == nil {
		return
	}
	r.endBurst(p)
	ev := r.event(EventBurstStarted, p)
	p.talkingSince = time.Now()
	if r.recorded.Load() {
		b := &Burst{Start: p.talkingSince, Call: r.session, Group: r.group, User: ev.User, AMRWB: r.codec.IsAMRWB(), s: r.s}
		b.srtp.Lookup = b.talkerKey
		p.burst, p.recording = b, r.s.cfg.Record(b)
	}
	if p.recording != nil {
		ev.Recording = p.recording.Name()
	}
	r.s.Publish(ev)
}

// endBurst does nothing for a member who does not have the floor.
func (r *room) endBurst(p *port) {
	if p == nil || p.talkingSince.IsZero() {
		return
	}
	if p.recording != nil {
		p.recording.End()
	}
	ev := r.event(EventBurstEnded, p)
	ev.Seconds = secondsSince(p.talkingSince)
	p.talkingSince, p.burst, p.recording = time.Time{}, nil, nil
	r.s.Publish(ev)
}

func (p *port) record(packet []byte) {
	packing, secure := p.machine.SpeechFormat(packet)
	p.recording.Put(SpeechPacket{burst: p.burst, at: time.Now(), data: slices.Clone(packet), packing: packing, secure: secure})
}
