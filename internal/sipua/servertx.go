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
	response []byte        // the last to any other request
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
	if tx.machine != nil {
		return tx.machine.Respond(machineResponse(res.Status, encoded))
	}
	tx.response = bytes.Clone(encoded) // without the spare capacity
	switch {
	case !res.Final():
	case tx.link.stream != nil:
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

// repeated takes a retransmission, or the ACK of a failure.
func (ua *UA) repeated(tx *serverTx, method callsetup.Method) {
	if tx.machine != nil {
		_ = tx.machine.Receive(machineRequest(method, tx.link.transport(), nil)) // the key has matched the method
	} else if tx.response != nil {
		_ = ua.write(tx.link, tx.response) // the peer asks again
	}
}
