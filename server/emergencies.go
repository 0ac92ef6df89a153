package server

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
)

// maxSaveWait is how long an emergency waits for the disk before it goes out unsaved.
const maxSaveWait = time.Second

// saveRetryDelay is the pause after the store has failed.
const saveRetryDelay = 5 * time.Second

// emergencyStore saves the groups' emergency states, one write at a time, and holds back
// what the call functions say until the state that it rests on would outlast a crash.
type emergencyStore struct {
	unsaved  map[string][]byte
	unsynced bool // events have been published that [Config.SyncEvents] has to follow
	writing  bool
	overdue  bool // the store is slow or failing, so nothing waits for it

	held    []participating.Output
	covered int // how many of those wait for the write in hand only
	alarm   *alarm
	retry   *alarm
}

func (e *emergencyStore) pending() bool { return len(e.unsaved) > 0 || e.unsynced }

// restoreEmergencies runs once the directory has its stored groups.
func (s *Server) restoreEmergencies(context.Context) error {
	if s.calls.machine == nil || s.cfg.Store == nil && s.node == nil && s.cfg.SyncEvents == nil {
		return nil
	}
	e := &s.emergencies
	e.unsaved, e.retry = map[string][]byte{}, s.newAlarm(s.saveEmergencies)
	e.alarm = s.newAlarm(func() {
		s.log.Error("the store is slow: emergencies go out before they are saved")
		e.overdue = true
		s.releaseHeld(len(e.held))
	})
	s.on.stopping.add(func(*Server) {
		e.overdue = true
		s.releaseHeld(len(e.held))
	})
	s.on.stopped.add(func(*Server) {
		if len(e.unsaved) > 0 && s.node == nil {
			s.reportSave(s.save(e.unsaved))
		}
	})
	if s.node != nil { // it takes over each group that it comes to host
		return s.calls.driver.Handle(participating.Control{Event: controlling.Restore{}})
	} else if s.cfg.Store == nil {
		return nil
	}
	return s.calls.driver.Handle(participating.Control{Event: controlling.Restore{Records: s.stored}})
}

// savedFirst is the participating function, without the outputs that wait for the store.
type savedFirst struct {
	*participating.Function
	s *Server
}

func (f savedFirst) Handle(now time.Time, ev participating.Event) ([]participating.Output, error) {
	outputs, err := f.Function.Handle(now, ev)
	return f.s.hold(outputs), err
}

// hold returns the outputs that need not wait for the store.
func (s *Server) hold(outputs []participating.Output) []participating.Output {
	e := &s.emergencies
	saves := false
	outputs = slices.DeleteFunc(outputs, func(o participating.Output) bool {
		controlled, _ := o.(participating.Controlled)
		switch o := controlled.Output.(type) {
		case controlling.Save:
			maps.Copy(e.unsaved, o.Records)
			saves = true
			if s.node != nil {
				s.node.noteEmergencies(o.Records)
			}
		case controlling.Declared:
			s.publishDeclared(o)
			if s.cfg.SyncEvents != nil && e.alarm != nil {
				e.unsynced, saves = true, true
			}
		default:
			return false
		}
		return true
	})
	if !e.overdue && (saves || len(e.held) > 0) {
		if len(e.held) == 0 {
			e.alarm.set(time.Now().Add(maxSaveWait), len(outputs) > 0)
		}
		e.held, outputs = append(e.held, outputs...), nil
		if !e.pending() {
			e.covered = len(e.held)
		}
	}
	if saves {
		s.saveEmergencies()
	}
	return outputs
}

func (s *Server) saveEmergencies() {
	e := &s.emergencies
	if e.writing || !e.pending() || s.closed {
		return
	}
	records, unsynced := e.unsaved, e.unsynced
	e.unsaved, e.unsynced, e.writing, e.covered = map[string][]byte{}, false, true, len(e.held)
	s.work.workers.Go(func() {
		var synced sync.WaitGroup
		if unsynced {
			synced.Go(s.cfg.SyncEvents)
		}
		var err error
		if len(records) > 0 && s.node != nil {
			err = s.node.emergenciesStored(s.work.life)
		} else if len(records) > 0 {
			err = s.save(records)
		}
		synced.Wait()
		s.reportSave(err)
		s.do(func() { s.emergenciesSaved(records, err) })
	})
}

func (s *Server) reportSave(err error) {
	if err != nil && !errors.Is(err, context.Canceled) {
		s.log.Error("emergencies are not saved", "error", err)
	}
}

func (s *Server) emergenciesSaved(records map[string][]byte, err error) {
	e := &s.emergencies
	e.writing = false
	if err != nil {
		maps.Copy(records, e.unsaved)
		e.unsaved, e.overdue, e.covered = records, true, len(e.held)
		e.retry.set(time.Now().Add(saveRetryDelay), true)
	} else if !e.pending() {
		e.overdue = false
	}
	if s.closed {
		return
	}
	s.releaseHeld(e.covered)
	if err == nil {
		s.saveEmergencies()
	}
}

func (s *Server) releaseHeld(n int) {
	e := &s.emergencies
	outputs := e.held[:n]
	e.held, e.covered = slices.Clone(e.held[n:]), 0
	e.alarm.set(time.Now().Add(maxSaveWait), len(e.held) > 0)
	s.calls.driver.CarryOut(outputs)
}

// heardFrom gives a client that was out of reach the calls and alerts that it has missed.
func (s *Server) heardFrom(b *binding) {
	if s.calls.machine != nil && b != nil && b.serves(false) {
		s.ua.Heard(b.flow)
		s.feed(participating.Control{Event: controlling.Heard{Client: b.client}})
	}
}
