package main

import (
	"context"
	"errors"
	"log"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
)

// A Channel is a half-duplex radio: it receives or transmits, and never both. Its speech is
// G.711 µ-law, in pieces of 20 ms.
type Channel interface {
	// Received delivers what is heard on the air, and nil when the carrier drops.
	Received() <-chan []byte
	// Key turns the transmitter on or off.
	Key(on bool)
	Transmit(speech []byte)
}

const (
	pieceTime = 20 * time.Millisecond
	pieceSize = 160
	// maxBacklog is 30 s of speech. Past it, the oldest is lost.
	maxBacklog = int(30 * time.Second / pieceTime)
	// askAgain is the pause between two requests for the same speech, after a denial.
	askAgain = time.Second
	// maxDeadAir unkeys the transmitter if the speech stops, and no end of the burst is told.
	maxDeadAir = time.Second
)

// A backlog is speech that waits for its way out to be free. Nil stands for the end of a burst.
type backlog [][]byte

func (b *backlog) push(piece []byte) {
	if len(*b) == maxBacklog {
		log.Print("the backlog is full: 20 ms of speech are lost")
		b.pop()
	}
	*b = append(*b, piece)
}

func (b *backlog) pop() []byte {
	piece := (*b)[0]
	*b = (*b)[1:]
	return piece
}

// A gateway joins a radio channel to a PCMU call. A user of the channel cannot be asked to
// wait for the floor, so their speech waits instead, and goes out a little late.
type gateway struct {
	call    *client.Call
	channel Channel

	toCall  backlog
	askedAt time.Time // when the floor was last asked for; zero once it is granted

	toAir       backlog
	last        client.Audio // the latest packet from the call
	busy        bool         // somebody else transmits on the channel
	transmitted time.Time    // when the last piece went; zero while the transmitter is off
}

// bridge runs a gateway until the call or ctx ends. It takes all of the client's events.
func bridge(ctx context.Context, events <-chan client.Event, k *client.Call, channel Channel) error {
	g := &gateway{call: k, channel: channel}
	defer g.unkey()
	pace := time.NewTicker(pieceTime)
	defer pace.Stop()
	for {
		select {
		case piece := <-channel.Received():
			g.busy = piece != nil
			g.toCall.push(piece)
		case ev := <-events:
			if ended, ok := ev.(client.BurstEnded); ok && ended.Call == k {
				g.endBurst(ended)
			}
		case now := <-pace.C:
			g.takeAudio()
			g.feedAir(now)
			if err := g.feedCall(now); err != nil {
				return err
			}
		case <-k.Done():
			return k.Err()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// feedCall sends one piece if the gateway has the floor, and otherwise asks for it.
func (g *gateway) feedCall(now time.Time) error {
	if len(g.toCall) == 0 {
		return nil
	}
	var err error
	switch state := g.call.FloorState(); {
	case g.toCall[0] == nil:
		g.toCall.pop()
		err = g.call.ReleaseTalk()
	case state == floor.ParticipantHasPermission:
		g.askedAt = time.Time{}
		if err = g.call.SendPCMU(g.toCall[0]); err == nil {
			g.toCall.pop()
		}
	case state == floor.ParticipantPendingRequest, state == floor.ParticipantQueued:
	case now.Sub(g.askedAt) >= askAgain:
		// The last release may still be unconfirmed. The client then holds the request until it is.
		g.askedAt = now
		err = g.call.PressTalk()
	}
	// The floor can be revoked, and the call can end, between any two of these steps.
	if errors.Is(err, client.ErrNoFloor) || errors.Is(err, floor.ErrState) || errors.Is(err, floor.ErrNotPermitted) ||
		errors.Is(err, call.ErrEnded) {
		return nil
	}
	return err
}

func (g *gateway) takeAudio() {
	for range len(g.call.Audio()) {
		g.last = <-g.call.Audio()
		for piece := range slices.Chunk(g.last.PCMU, pieceSize) {
			g.toAir.push(piece)
		}
	}
}

// endBurst leaves the transmitter on if the next burst has begun, since it would drop in mid-word.
func (g *gateway) endBurst(ended client.BurstEnded) {
	g.takeAudio() // the burst's last packet is already there
	if g.last.SSRC == ended.SSRC && int16(g.last.Sequence-ended.Sequence) <= 0 {
		g.toAir.push(nil)
	}
}

// feedAir transmits one piece, unless that would talk over a user of the channel.
func (g *gateway) feedAir(now time.Time) {
	keyed := !g.transmitted.IsZero()
	switch {
	case len(g.toAir) == 0:
		if now.Sub(g.transmitted) >= maxDeadAir {
			g.unkey()
		}
	case g.toAir[0] == nil:
		g.toAir.pop()
		g.unkey()
	case keyed || !g.busy:
		if !keyed {
			g.channel.Key(true)
		}
		g.transmitted = now
		g.channel.Transmit(g.toAir.pop())
	}
}

func (g *gateway) unkey() {
	if !g.transmitted.IsZero() {
		g.transmitted = time.Time{}
		g.channel.Key(false)
	}
}
