package main

import (
	"slices"
	"time"
)

// A simulatedRadio stands in for a transceiver and its sound card.
type simulatedRadio struct {
	received      chan []byte
	transmissions chan []byte // each whole, once the transmitter is off
	onAir         []byte
}

func newSimulatedRadio() *simulatedRadio {
	return &simulatedRadio{received: make(chan []byte, 50), transmissions: make(chan []byte, 10)}
}

// hear plays a transmission of somebody on the channel, in real time.
func (r *simulatedRadio) hear(speech []byte) {
	for piece := range slices.Chunk(speech, pieceSize) {
		r.received <- piece
		time.Sleep(pieceTime)
	}
	r.received <- nil
}

func (r *simulatedRadio) Received() <-chan []byte { return r.received }

func (r *simulatedRadio) Transmit(speech []byte) { r.onAir = append(r.onAir, speech...) }

func (r *simulatedRadio) Key(on bool) {
	if !on {
		r.transmissions <- r.onAir
	}
	r.onAir = nil
}
