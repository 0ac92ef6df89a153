package partner

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
)

// maxMessages bounds the unanswered MESSAGEs from or to one of our users.
const maxMessages = 256

// sendMessage sends a copy of a MESSAGE to each recipient. user is the one of ours that it concerns.
func (f *Participating) sendMessage(w *forwarded, user string, req *callsetup.Request, to ...directory.Client) *controlling.Refusal {
	if f.messages[user] >= maxMessages {
		return failure(500, "too many of the user's messages are unanswered")
	}
	f.messages[user]++
	w.user, w.copies = user, len(to)
	for _, c := range to {
		id := f.NewSIPID()
		f.forwarded[id] = w
		f.emit(callsetup.SendRequest{ID: id, To: c, Request: req})
	}
	return nil
}

// messageAnswered passes on the first success, or else the last refusal.
func (f *Participating) messageAnswered(w *forwarded, res *callsetup.Response) {
	w.copies--
	if w.copies == 0 {
		f.messages[w.user]--
		if f.messages[w.user] == 0 {
			delete(f.messages, w.user)
		}
	}
	switch {
	case w.request == 0, !res.Success() && w.copies > 0:
		return
	case res.Success():
		f.respond(w.request, &callsetup.Response{Status: 200, Header: f.asserted()})
	default:
		w.refused()
		f.respond(w.request, f.passOn(res, directory.Client{}, false))
	}
	w.request = 0
}
