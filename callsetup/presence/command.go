package presence

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

const maxRelays = 256 // of one client

// A relay is a MESSAGE on its way to all of a user's clients.
type relay struct {
	request  ID
	from     *client
	waiting  int
	answered bool
}

// message builds a MESSAGE to a client.
func message(mcdata bool, info, body subject.Document) (*callsetup.Request, error) {
	service := subject.Service(mcdata)
	req := &callsetup.Request{Method: callsetup.MethodMessage, Header: service.AcceptContact()}
	req.Header.Add("P-Asserted-Service", service.String())
	var err error
	req.Body, err = subject.Encode(info, body)
	return req, err
}

// relayCommand is affiliation in negotiated mode (9.2.2.2.8, TS 24.282 8.3.2.8).
func (f *Function) relayCommand(r request) *refusal {
	user := f.localID(r.info.Target, r.info.MCData)
	var peers []*routing.Peer
	if r.peer == nil {
		peers = f.serving(user)
	}
	_, refused := f.target(r, r.user.Rights.SuggestAffiliation)
	if p := f.home(user); p != nil && r.peer == nil {
		refused = mayForward(r, p, r.user.Rights.SuggestAffiliation)
	}
	if refused != nil {
		return refused
	}
	contentType := subject.CommandType(r.info.MCData)
	part, _ := r.Request.Body.Find(contentType)
	command, err := mcpttinfo.ParseAffiliationCommand(part.Data)
	clients := f.clients[userKey{user, r.info.MCData}]
	switch {
	case err != nil:
		return &refusal{status: 400, cause: "the affiliation command cannot be read"}
	case len(command.Affiliate)+len(command.Deaffiliate) > maxListed:
		return &refusal{status: 413, cause: "the command lists too many groups"}
	case len(clients)+len(peers) == 0:
		return &refusal{status: 480, cause: "the user is not logged in"}
	case r.from.relays >= maxRelays:
		return &refusal{status: 503, cause: "too many of the sender's commands are unanswered"}
	}
	// The conformance cases of both services want no calling user here.
	info := subject.Info{MCData: r.info.MCData, Target: r.info.Target}
	req, err := message(info.MCData, info.Document(), subject.Document{ContentType: contentType, Body: command})
	if err != nil {
		return &refusal{status: 400, cause: "the affiliation command cannot be passed on"}
	}
	r.from.relays++
	all := &relay{request: r.ID, from: r.from, waiting: len(clients) + len(peers)}
	for _, c := range clients {
		id := f.NewID()
		f.awaiting[id] = func(res *callsetup.Response) { f.relayed(all, res, false) }
		f.send(id, c, req)
	}
	for _, p := range peers { // 9.2.2.2.9 has this only for a PUBLISH; 9.2.2.2.8 says what must arrive
		onward := f.forwarded(r, participatingPSI(p, info.MCData), contentType)
		f.ask(p.Name, onward, func(res *callsetup.Response) { f.relayed(all, res, true) })
	}
	return nil
}

func (f *Function) send(id ID, to *client, req *callsetup.Request) {
	f.emit(SendRequest{
		id, to.Client, &callsetup.Request{Method: req.Method, Header: slices.Clone(req.Header), Body: slices.Clone(req.Body)},
	})
}

// relayed answers with the first success. A client's own failure is not passed on,
// lest the sender take it to be about itself.
func (f *Function) relayed(r *relay, res *callsetup.Response, byPeer bool) {
	r.waiting--
	if r.waiting == 0 {
		r.from.relays--
		f.keepVisitor(r.from)
	}
	switch {
	case r.answered:
	case res.Success():
		r.answered = true
		f.emit(SendResponse{ID: r.request, Response: f.response(200, 0)})
	case r.waiting == 0 && byPeer:
		f.emit(SendResponse{ID: r.request, Response: passedBack(res)})
	case r.waiting == 0:
		f.emit(SendResponse{ID: r.request, Response: f.response(480, 0)})
	}
}
