package affiliation

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

const maxRegroups = 1024

// A Regroup is a temporary group of either groups or users, which borrows the
// configuration and keys of a preconfigured group. Those in it count as affiliated.
type Regroup struct {
	ID            string // a URI that is not in use, of the creator's choosing
	Preconfigured string
	Groups, Users []string
}

// Serves reports whether a request outside a dialog is a MESSAGE for the machine.
func (m *Machine) Serves(req *callsetup.Request) bool {
	return req.Method == callsetup.MethodMessage &&
		(subject.Has(req.Body, subject.CommandType(m.cfg.MCData)) || !m.cfg.MCData && subject.Has(req.Body, mcpttinfo.RegroupContentType))
}

// Regroups returns the regroups that the user is in or has made, oldest first.
func (m *Machine) Regroups() []Regroup {
	all := make([]Regroup, len(m.regroups))
	for i, r := range m.regroups {
		all[i] = r.clone()
	}
	return all
}

func (r Regroup) clone() Regroup {
	r.Groups, r.Users = slices.Clone(r.Groups), slices.Clone(r.Users)
	return r
}

// suggest asks another user to change affiliations (9.2.1.4).
func (m *Machine) suggest(result ID, user string, e edit) error {
	err := m.allow("suggesting groups to other users", func(r config.UserRights) config.Permission { return r.SuggestAffiliation })
	if err != nil {
		return err
	}
	command := &mcpttinfo.AffiliationCommand{Affiliate: e.join, Deaffiliate: e.leave}
	req, err := m.message(subject.Info{Target: user}, subject.Document{ContentType: subject.CommandType(m.cfg.MCData), Body: command})
	if err == nil {
		m.send(0, req, func(res *callsetup.Response) { m.finish(result, res.Err()) })
	}
	return err
}

func (m *Machine) message(info subject.Info, body subject.Document) (*callsetup.Request, error) {
	if len(m.requests) >= maxPending {
		return nil, ErrBusy
	}
	req, err := m.request(callsetup.MethodMessage, info, body)
	if err == nil {
		req.Header = append(req.Header, subject.Service(m.cfg.MCData).AcceptContact()...)
	}
	return req, err
}

func (m *Machine) createRegroup(ev CreateRegroup) error {
	r := ev.Regroup.clone()
	if (len(r.Groups) == 0) == (len(r.Users) == 0) {
		return fmt.Errorf("%w: a regroup is of either Groups or Users", ErrInvalid)
	}
	if err := checkURIs(slices.Concat([]string{r.ID, r.Preconfigured}, r.Groups, r.Users)...); err != nil {
		return err
	}
	body := &mcpttinfo.Regroup{
		Action: mcpttinfo.RegroupCreate, URI: r.ID, PreconfiguredGroup: r.Preconfigured, Groups: r.Groups, Users: r.Users,
	}
	return m.sendRegroup(body, func(res *callsetup.Response) {
		if res.Success() {
			m.keepRegroup(r)
		}
		m.finish(ev.Result, res.Err())
	})
}

func (m *Machine) removeRegroup(ev RemoveRegroup) error {
	if err := checkURIs(ev.Group); err != nil {
		return err
	}
	return m.sendRegroup(&mcpttinfo.Regroup{Action: mcpttinfo.RegroupRemove, URI: ev.Group}, func(res *callsetup.Response) {
		gone := func(w callsetup.Warning) bool { return w.Code == callsetup.WarningNoSuchGroup }
		if res.Success() || slices.ContainsFunc(res.Header.Warnings(), gone) {
			m.forgetRegroup(ev.Group)
		}
		m.finish(ev.Result, res.Err())
	})
}

func (m *Machine) sendRegroup(body *mcpttinfo.Regroup, then func(*callsetup.Response)) error {
	if m.cfg.MCData {
		return fmt.Errorf("%w: regrouping is for MCPTT", ErrInvalid)
	}
	if err := m.allow("regrouping", func(r config.UserRights) config.Permission { return r.Regroup }); err != nil {
		return err
	}
	req, err := m.message(subject.Info{ClientID: m.cfg.ClientID}, subject.Document{ContentType: mcpttinfo.RegroupContentType, Body: body})
	if err != nil {
		return err
	}
	// Alone among a client's requests, these assert the service (16.2.1.1 step 5).
	req.Header.Del("P-Preferred-Service")
	req.Header.Add("P-Asserted-Service", callsetup.ServiceMCPTT.String())
	m.send(0, req, then)
	return nil
}

func (m *Machine) regroupIndex(id string) int {
	return slices.IndexFunc(m.regroups, func(r Regroup) bool { return r.ID == id })
}

func (m *Machine) keepRegroup(r Regroup) {
	if i := m.regroupIndex(r.ID); i >= 0 && reflect.DeepEqual(m.regroups[i], r) {
		return // its creator has both the response and the notice
	} else if i >= 0 {
		m.regroups[i] = r
	} else {
		m.regroups = append(m.regroups, r)
	}
	if len(m.regroups) > maxRegroups {
		m.forgetRegroup(m.regroups[0].ID)
	}
	m.emit(Regrouped{r.clone()})
}

func (m *Machine) forgetRegroup(id string) {
	if i := m.regroupIndex(id); i >= 0 {
		m.emit(RegroupRemoved{m.regroups[i]})
		m.regroups = slices.Delete(m.regroups, i, i+1)
	}
}

func (m *Machine) receiveMessage(req *callsetup.Request) {
	if !m.Serves(req) {
		m.respond(415)
	} else if part, ok := req.Body.Find(subject.CommandType(m.cfg.MCData)); ok {
		m.receiveCommand(req, part.Data)
	} else {
		part, _ := req.Body.Find(mcpttinfo.RegroupContentType)
		m.receiveRegroup(part.Data)
	}
}

// receiveCommand shows the user a change of affiliations that another suggests (9.2.1.5).
func (m *Machine) receiveCommand(req *callsetup.Request, data []byte) {
	command, err := mcpttinfo.ParseAffiliationCommand(data)
	if err != nil || (edit{command.Affiliate, command.Deaffiliate}).check() != nil {
		m.respond(400)
		return
	}
	info, _ := subject.Read(req.Body) // only the sender's name is lost without it
	m.respond(200)
	m.emit(Suggested{info.Caller, Change{Join: command.Affiliate, Leave: command.Deaffiliate}})
}

// receiveRegroup takes the notice that a regroup was made or removed (16.2.1.3 and 16.2.1.4).
func (m *Machine) receiveRegroup(data []byte) {
	body, err := mcpttinfo.ParseRegroup(data)
	switch {
	case err != nil || checkURIs(body.URI) != nil:
		m.respond(400)
	case body.Action == mcpttinfo.RegroupRemove:
		m.respond(200)
		m.forgetRegroup(body.URI)
	case body.Action == mcpttinfo.RegroupCreate && body.PreconfiguredGroup != "":
		m.respond(200)
		m.keepRegroup(Regroup{body.URI, body.PreconfiguredGroup, body.Groups, body.Users})
	default:
		m.respond(400)
	}
}
