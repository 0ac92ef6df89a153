package capture

import (
	"errors"
	"hash/crc32"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const (
	maxAssociations = 1024
	maxChunks       = 256 // that wait for the rest of their messages, and that are known again when repeated
)

// An association is one direction of SCTP, where each user message is one SIP message (RFC 4168 4).
type association struct {
	seen    [maxChunks]uint64 // TSN and checksum
	waiting []chunk           // by TSN
}

type chunk struct {
	unit
	*layers.SCTPData
}

func (r *Reader) sctp(u unit, data []byte) {
	var h layers.SCTP
	if !r.decode(u, "SCTP", &h, data) {
		return
	}
	u.setPorts(uint16(h.SrcPort), uint16(h.DstPort))
	const dataHeader = 16
	if u.cut {
		r.damaged(u, after(h.Payload, dataHeader), errors.New("the SCTP packet is cut off"))
		return
	}
	packet := gopacket.NewPacket(data, layers.LayerTypeSCTP, gopacket.NoCopy)
	a := r.associations.get(flow{u.From, u.To}, maxAssociations, r.abandonChunks)
	reason := NoPayload
	for _, layer := range packet.Layers() {
		if c, ok := layer.(*layers.SCTPData); ok && r.addChunk(a, chunk{u, c}) {
			u.Frames = 0
		} else if ok {
			reason = Repeated
		}
	}
	if failure := packet.ErrorLayer(); failure == nil {
		r.skip(u, reason, "SCTP")
	} else {
		r.skip(u, UnknownProtocol, "SCTP chunk")
	}
}

// addChunk reports whether the chunk is new.
func (r *Reader) addChunk(a *association, c chunk) bool {
	mark, slot := uint64(c.TSN)<<32|uint64(crc32.ChecksumIEEE(c.Payload)), &a.seen[c.TSN%maxChunks]
	if *slot == mark {
		return false
	}
	*slot = mark
	if len(a.waiting) == maxChunks {
		r.abandonChunks(a)
	}
	at, _ := slices.BinarySearchFunc(a.waiting, c.TSN, func(w chunk, tsn uint32) int { return int(int32(w.TSN - tsn)) })
	a.waiting = slices.Insert(a.waiting, at, c)
	start, end := at, at
	for !a.waiting[start].BeginFragment && start > 0 && a.waiting[start-1].TSN+1 == a.waiting[start].TSN {
		start--
	}
	for !a.waiting[end].EndFragment && end+1 < len(a.waiting) && a.waiting[end].TSN+1 == a.waiting[end+1].TSN {
		end++
	}
	if !a.waiting[start].BeginFragment || !a.waiting[end].EndFragment {
		return true
	}
	var message []byte
	c.Frames = 0
	for _, piece := range a.waiting[start : end+1] {
		message, c.Frames = append(message, piece.Payload...), c.Frames+piece.Frames
	}
	a.waiting = slices.Delete(a.waiting, start, end+1)
	if IsSIP(message) {
		r.deliver(c.unit, message)
	} else {
		r.skip(c.unit, UnknownProtocol, "over SCTP")
	}
	return true
}

func (r *Reader) abandonChunks(a *association) {
	for _, c := range a.waiting {
		r.skip(c.unit, MissingFragments, "SCTP")
		c.Frames = 0
		if c.BeginFragment && IsSIP(c.Payload) {
			r.damaged(c.unit, c.Payload, errors.New("SCTP chunks of this message were not captured"))
		}
	}
	a.waiting = nil
}
