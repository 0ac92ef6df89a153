package emergency

// requestCall moves the states for a priority call that the user asks for
// (TS 24.379 6.2.8.1.1, 6.2.8.1.2, 6.2.8.1.9 and 6.2.8.3.2).
func (m *Machine) requestCall(r *record, ev RequestCall) ([]Output, error) {
	level := ev.Level
	if level == Normal && m.mes && !m.barred(RightEmergencyCall) {
		level = Emergency
	}
	send := Send{Target: ev.Target}
	switch {
	case level > Emergency, level == ImminentPeril && ev.Target.Private:
		return nil, ErrLevel
	case level == Normal:
		if current := r.status(ev.Target, false).Level(); current != Normal {
			send.Priority = &current
		}
		return []Output{send}, nil
	case level == Emergency && m.barred(RightEmergencyCall), level == ImminentPeril && m.barred(RightImminentPerilCall):
		return nil, ErrBarred
	case r.awaited.level != Normal:
		return nil, ErrPending
	}
	send.Priority = &level
	r.forgoOutcome()
	r.awaited = awaited{level: level}
	r.at(level).request()
	if level == ImminentPeril {
		send.Indications.ImminentPeril = new(true)
		return []Output{send}, nil
	}

	m.mes = true
	send.Indications.Emergency = new(true)
	// An alert that is asked for goes in every state: the one before may be over by now.
	if raise := ev.Alert && !m.barred(RightAlert); raise || r.alert == noAlert {
		send.Indications.Alert, send.Locate, r.awaited.alert = &raise, raise, raise
		if raise && r.alert != alertInitiated {
			r.alert = alertConfirmPending
		} else if !raise && ev.Alert {
			return []Output{send, Omitted{RightAlert}}, nil
		}
	}
	return []Output{send}, nil
}

// cancelCall moves the states for a priority that the user cancels (6.2.8.1.3, 6.2.8.1.11, 6.2.8.1.14 and 6.2.8.3.6).
func (m *Machine) cancelCall(r *record, ev CancelCall) ([]Output, error) {
	level := r.status(ev.Target, false).Level()
	switch {
	case r.awaited.level != Normal:
		return nil, ErrPending
	case level == Normal:
		return nil, ErrNoCondition
	case level == Emergency && m.barred(RightCancelEmergency), level == ImminentPeril && m.barred(RightCancelImminentPeril):
		return nil, ErrBarred
	}
	r.forgoOutcome()
	r.awaited = awaited{level: level, cancel: true}
	r.at(level).condition = cancelPending
	send := Send{Target: ev.Target, Priority: new(Normal)}
	if level == ImminentPeril {
		send.Indications.ImminentPeril = new(false)
		return []Output{send}, nil
	}

	send.Indications.Emergency = new(false)
	if r.emergency.call == granted && r.alert == noAlert && !m.alerting() {
		m.mes = false
	}
	switch {
	case !ev.Alert:
	case m.barred(RightCancelAlert):
		return []Output{send, Omitted{RightCancelAlert}}, nil
	case m.other(ev.AlertOf):
		send.Indications.Alert, send.Indications.OriginatedBy = new(false), ev.AlertOf
	case r.alert != noAlert:
		send.Indications.Alert = new(false)
		r.alert, r.awaited.alert, m.mes = alertCancelPending, true, false
	}
	return []Output{send}, nil
}

// alerting reports whether an alert of the user's is outstanding anywhere.
func (m *Machine) alerting() bool {
	for _, r := range m.records {
		if r.alert != noAlert {
			return true
		}
	}
	return false
}

// accepted is 6.2.8.1.4, 6.2.8.3.4, and the 2xx steps of 10.1.1.2.1.4 and 10.1.1.2.1.5.
func (r *record) accepted(infoFollows bool) {
	asked := r.awaited
	r.awaited = (awaited{})
	if infoFollows {
		r.owed = asked
	}
	switch {
	case asked.level == Normal:
	case asked.cancel:
		*r.at(asked.level) = priority{}
		if asked.alert && !infoFollows && r.alert == alertCancelPending {
			r.alert = noAlert
		}
	case asked.level == Emergency:
		r.grantEmergency()
		if asked.alert && !infoFollows {
			r.alertConfirmed = true
			if !asked.withdrawn {
				r.alert = alertInitiated
			}
		}
	case !infoFollows && (r.peril.call != capable || r.emergency.condition != inProgress):
		r.grantPeril()
	}
}

func (r *record) grantEmergency() {
	r.emergency, r.peril = priority{inProgress, granted}, priority{}
}

// grantPeril also forgets an emergency whose end the client missed: a server grants
// imminent peril only to a group that is not in one.
func (r *record) grantPeril() {
	r.peril = priority{inProgress, granted}
	r.emergency.end()
}

// refused is 6.2.8.1.5 and 6.2.8.3.5, and the failure of a cancel. The user's own
// emergency state stays: only the user knows whether the danger is over.
func (r *record) refused(ind Indications) {
	asked := r.awaited
	r.awaited = awaited{}
	switch p := r.at(asked.level); {
	case asked.level == Normal:
	case asked.cancel:
		if p.condition == cancelPending {
			p.condition = inProgress
		}
		if asked.level == ImminentPeril && isFalse(ind.ImminentPeril) {
			*p = priority{} // there was nothing to cancel
		}
		if asked.alert && r.alert == alertCancelPending {
			r.restoreAlert()
			if isFalse(ind.Alert) {
				r.alert = noAlert
			}
		}
	default:
		p.abandon()
		if asked.alert && r.alert.pending() {
			r.restoreAlert()
		}
	}
}

// outcome takes the server's word on which parts of a request it has granted (6.2.8.1.13 and 6.2.8.1.16).
func (r *record) outcome(ind Indications) {
	owed := r.owed
	r.owed = awaited{}
	if r.awaited.level != Normal && !r.awaited.alert && !owed.alert && isFalse(ind.Alert) {
		ind.Alert = nil // the call has asked for no alert, so this says nothing of one that a MESSAGE raises
	}
	if r.awaited.level != Normal && !r.awaited.cancel {
		if r.awaited.alert && ind.Alert == nil {
			ind.Alert = new(true)
		}
		r.awaited = awaited{}
	}
	switch {
	case r.emergency.call == requested && isFalse(ind.Emergency):
		r.emergency.abandon()
	case r.emergency.call == requested:
		r.grantEmergency()
	case r.peril.call != capable && isTrue(ind.Emergency):
		r.emergency.condition, r.peril = inProgress, priority{}
	case r.peril.call == requested && isFalse(ind.ImminentPeril):
		r.peril.abandon()
	case r.peril.call == requested:
		r.grantPeril()
	}
	// The INFO after a cancel may be about another user's alert.
	if ind.Alert != nil && (owed.alert || r.alert.pending() && !owed.cancel) {
		r.alert = noAlert
		if *ind.Alert {
			r.alert = alertInitiated
		}
	}
}

// forgoOutcome stops waiting for an INFO, which a new request or the call's end would
// make ambiguous. Warning 149 means that a part was refused (6.3.3.1.18).
func (r *record) forgoOutcome() {
	switch owed := r.owed; {
	case owed.alert:
		r.outcome(Indications{Alert: new(owed.cancel)})
	case owed.level == ImminentPeril && !owed.cancel && r.peril.call == requested:
		r.outcome(Indications{Emergency: new(true)})
	}
	r.owed = awaited{}
}

// ended is 6.2.8.1.17. A group's condition outlives the call; a private call's does not.
func (r *record) ended(t Target) {
	if t.Private {
		*r = record{}
		return
	}
	r.forgoOutcome()
	r.refused(Indications{})
	r.emergency.abandon()
	r.peril.abandon()
}

// receive moves the states for what the server says of other users (10.1.1.2.1.2, 10.1.1.2.1.6, 11.1.1.2.1.3 and 12.1.1.3).
func (m *Machine) receive(r *record, ev Receive) {
	ind := ev.Indications
	// An alert that is still unanswered is newer than the one that was cancelled.
	if isFalse(ind.Alert) && ind.OriginatedBy == m.cfg.User {
		r.alertConfirmed = false
		if r.alert != alertConfirmPending {
			r.alert = noAlert
		}
	}
	if isFalse(ind.Emergency) {
		r.emergency.end()
		if r.owed.level == ImminentPeril && !r.owed.cancel { // what kept it from being granted is over
			r.owed = awaited{}
			r.peril.abandon()
		}
	}
	switch {
	case isTrue(ind.Emergency):
		r.emergency.condition, r.peril = inProgress, priority{}
	case ev.Target.Private:
	case isTrue(ind.ImminentPeril):
		r.peril.condition = inProgress
		if r.emergency.condition == inProgress || r.emergency.condition == cancelPending {
			r.emergency.end() // as in grantPeril
		}
	case isFalse(ind.ImminentPeril):
		r.peril.end()
	}
}
