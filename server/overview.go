package server

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/internal/signalling/locating"
	"github.com/go-mcptt/mcptt/location"
)

// A Device is a client that is in service.
type Device struct {
	User      string         `json:"user"`
	ID        string         `json:"device"` // the client ID
	Address   netip.AddrPort `json:"address"`
	Protected bool           `json:"protected"`        // its signalling is under a CSK
	Expires   time.Time      `json:"expires,omitzero"` // when it needs a new access token, if ever
	Groups    []string       `json:"groups"`           // that it is affiliated to
	Position  *Position      `json:"position,omitzero"`
}

// Devices returns the clients that are authorised for MCPTT or MCData, by user and then by age.
func (s *Server) Devices() (devices []Device) {
	s.do(func() {
		for _, u := range s.dir.Users() {
			for _, held := range s.identity.registrar.Bindings(u.ID) {
				if b := s.identity.bindings[held]; b != nil {
					devices = append(devices, s.describe(b))
				}
			}
		}
	})
	return devices
}

func (s *Server) describe(b *binding) Device {
	d := Device{
		User: b.client.User, ID: b.client.ID, Address: b.flow.Source, Protected: b.held.Protection(nil) != nil, Groups: []string{},
	}
	if login := b.held.Login(); login != nil {
		d.Expires = login.Expires
	}
	for _, group := range s.dir.GroupsOf(d.User) {
		if s.isAffiliated(b.client, group) {
			d.Groups = append(d.Groups, group)
		}
	}
	if s.location.tracker != nil {
		seen, _ := s.location.tracker.Latest(location.Client(b.client)) // none has no position
		d.Position = positionOf(seen)
	}
	return d
}

// Talkers returns the clients that have the floor in the call with that session identity.
func (s *Server) Talkers(session string) (clients []directory.Client) {
	s.do(func() {
		for _, leg := range s.media.talkers(session) {
			if p := s.media.legs[leg]; p != nil {
				clients = append(clients, p.member)
			}
		}
	})
	return clients
}

// An Emergency is a group that is in an emergency or imminent peril, or has alerts outstanding.
type Emergency struct {
	Group  string    `json:"group"`
	Level  Level     `json:"level"`
	By     string    `json:"by,omitzero"` // who raised the level
	Since  time.Time `json:"since,omitzero"`
	Alerts []Alert   `json:"alerts"`
}

// An Alert is an emergency alert that has not been cancelled.
type Alert struct {
	User     string    `json:"user"`
	Position *Position `json:"position,omitzero"` // where it was raised

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Emergencies returns the groups that need attention, in the order of their IDs.
func (s *Server) Emergencies() (all []Emergency) {
	var states []controlling.EmergencyState
	s.do(func() {
		if s.calls.machine != nil {
			states = s.calls.machine.Emergencies()
		}
		if s.node != nil {
			states = append(states, s.node.emergenciesElsewhere()...)
			slices.SortFunc(states, func(a, b controlling.EmergencyState) int { return cmp.Compare(a.Group, b.Group) })
		}
	})
	for _, state := range states {
		e := Emergency{Group: state.Group, Level: LevelOf(state.Level), By: state.By, Since: state.Since, Alerts: []Alert{}}
		for _, n := range state.Alerts {
			e.Alerts = append(e.Alerts, Alert{User: n.By, Position: positionIn(n.Location)})
		}
		all = append(all, e)
	}
	return all
}

// positionIn returns nil for a location-info body that is missing or cannot be read.
func positionIn(info []byte) *Position {
	report, err := locating.ReadReport(callsetup.Body{{ContentType: location.ContentType, Data: info}})
	if err != nil {
		return nil
	}
	return positionOf(location.Sighting{Report: *report})
}

// ClearEmergency ends a group's emergency or imminent peril, and its alerts. Its call goes on.
func (s *Server) ClearEmergency(group string) error {
	return s.change(func() error {
		if s.calls.machine == nil || s.calls.driver.Handle(participating.Control{Event: controlling.Clear{Group: group}}) != nil {
			return fmt.Errorf("%w: an emergency or alert in %s", ErrNotFound, group)
		}
		return nil
	})
}
