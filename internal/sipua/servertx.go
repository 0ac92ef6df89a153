package sipua

import (
	"bytes"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
)

// A serverTx absorbs the repeats of a request (RFC 3261 17.2). Over UDP it stays 32 s
// after the answer, so a server has some for every client, and each is kept small: the
// request is let go, and only an INVITE, which needs timers, has one of sipgo's machines.
type serverTx struct {
	key, tag   string
	rank       Rank
	link       link
	unanswered *Incoming

	machine  *sip.ServerTx // of an INVITE
	response []byte        // the last to any other request, and in a client to any
	expires  time.Time
}

func (ua *UA) newServerTx(key string, in *Incoming, rank Rank) *serverTx {
	tx := &serverTx{key: key, tag: in.tag, rank: rank, link: in.link, unanswered: in}
	if ua.servers[key] = tx; rank == Stranger {
		ua.admission.strangerTx++
	}
	if in.method == callsetup.MethodInvite {
		tx.machine = sip.NewServerTx(key, machineRequest(callsetup.MethodInvite, tx.link.transport(), nil), outlet{ua, tx.link}, ua.cfg.Logger)
		tx.machine.OnTerminate(func(string, error) { ua.post(func() { ua.forgetTx(tx) }) })
		_ = tx.machine.Init() // cannot fail
	}
	return tx
}

func (ua *UA) answer(tx *serverTx, res *callsetup.Response, encoded []byte) error {
	if res.Final() {
		tx.unanswered = nil
	}
	// A server repeats its requests, whatever the transport, to a client that has moved.
	client := ua.proxy.Addr != ""
	if tx.machine != nil {
		if client {
			tx.response = encoded
		}
		return tx.machine.Respond(machineResponse(res.Status, encoded))
	}
	tx.response = bytes.Clone(encoded) // without the spare capacity
	switch {
	case !res.Final():
	case tx.link.stream != nil && !client:
		ua.forgetTx(tx)
	default:
		tx.expires = time.Now().Add(transactionTimeout) // timer J
		if ua.completed = append(ua.completed, tx); len(ua.completed) == 1 {
			ua.after(transactionTimeout, ua.forgetCompleted)
		}
	}
	return ua.write(tx.link, encoded)
}

// forgetCompleted lets one timer serve them all, since they expire in order.
func (ua *UA) forgetCompleted() {
	const slack = 100 * time.Millisecond // spares a busy server a wake-up for each
	for len(ua.completed) > 0 {
		if left := time.Until(ua.completed[0].expires); left > 0 {
			ua.after(max(left, slack), ua.forgetCompleted)
			return
		}
		ua.forgetTx(shift(&ua.completed))
	}
}

// follow has a transaction answer where the latest repeat of its request has come from.
func (ua *UA) follow(tx *serverTx, from link) {
	if from.stream == tx.link.stream && (from.stream != nil || from.udp == tx.link.udp) {
		return
	}
	if tx.link = from; tx.unanswered != nil {
		tx.unanswered.link = from
	}
	if tx.machine != nil && tx.response != nil { // the machine knows only the first link
		_ = ua.write(from, tx.response) // the peer asks again
	}
}

// repeated takes a retransmission, or the ACK of a failure.
func (ua *UA) repeated(tx *serverTx, method callsetup.Method) {
	if tx.machine != nil {
		_ = tx.machine.Receive(machineRequest(method, tx.link.transport(), nil)) // the key has matched the method
	} else if tx.response != nil {
		_ = ua.write(tx.link, tx.response) // the peer asks again
	}
}
