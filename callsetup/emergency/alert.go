package emergency

import "slices"

// maxReceipts bounds the alerts remembered for a server that sends no receipts.
const maxReceipts = 16

// A sentAlert is an alert or cancel whose receipt is still to come.
type sentAlert struct {
	group  string
	cancel bool
	of     string // another user, or empty
}

func (m *Machine) expectReceipt(s sentAlert) {
	if len(m.receipts) == maxReceipts {
		m.receipts = slices.Delete(m.receipts, 0, 1)
	}
	m.receipts = append(m.receipts, s)
}

func (s alertState) pending() bool { return s == alertConfirmPending || s == alertCancelPending }

// requestAlert moves the states for an alert that the user raises (TS 24.379 12.1.1.1).
func (m *Machine) requestAlert(r *record, ev RequestAlert) ([]Output, error) {
	if m.barred(RightAlert) {
		return nil, ErrBarred
	}
	m.mes, r.alert = true, alertConfirmPending
	m.expectReceipt(sentAlert{group: ev.Group})
	return []Output{Send{Target: Target{ID: ev.Group}, Indications: Indications{Alert: new(true)}, Locate: true}}, nil
}

// cancelAlert is 12.1.1.2. It works in "MEA 1" too: after a restart the server may
// hold an alert that the client has forgotten.
func (m *Machine) cancelAlert(r *record, ev CancelAlert) ([]Output, error) {
	if m.barred(RightCancelAlert) {
		return nil, ErrBarred
	}
	send := Send{Target: Target{ID: ev.Group}, Indications: Indications{Alert: new(false)}}
	if m.other(ev.Of) {
		send.Indications.OriginatedBy = ev.Of
	} else if r.alert != noAlert {
		r.alert, r.awaited.withdrawn = alertCancelPending, r.awaited.alert
	}
	m.expectReceipt(sentAlert{group: ev.Group, cancel: true, of: send.Indications.OriginatedBy})
	if ev.Emergency {
		if m.barred(RightCancelEmergency) {
			return []Output{send, Omitted{RightCancelEmergency}}, nil
		}
		send.Indications.Emergency = new(false)
	}
	return []Output{send}, nil
}

// alertAnswered is the response steps of 12.1.1.1 and 12.1.1.2.
func (m *Machine) alertAnswered(r *record, ev AlertAnswered) {
	sent := sentAlert{group: ev.Group, cancel: ev.Cancel}
	if m.other(ev.Of) {
		sent.of = ev.Of
	}
	if i := slices.Index(m.receipts, sent); i >= 0 && !ev.Accepted {
		m.receipts = slices.Delete(m.receipts, i, i+1)
	}
	cancelFailed := ev.Cancel && !ev.Accepted && sent.of == "" && r.alert == alertCancelPending
	switch {
	case !ev.Cancel && r.alert == alertConfirmPending && ev.Accepted:
		r.alert = alertInitiated
	case !ev.Cancel && ev.Accepted && r.alert == alertCancelPending:
		r.alertConfirmed = true
	case cancelFailed && r.awaited.withdrawn: // so the alert in the unanswered call request is in force again
		r.alert, r.awaited.withdrawn = alertConfirmPending, false
	case cancelFailed, !ev.Cancel && !ev.Accepted && r.alert.pending():
		r.restoreAlert()
	}
}

// restoreAlert undoes a request that has failed. If another is under way, its answer follows.
func (r *record) restoreAlert() {
	r.alert = noAlert
	if r.alertConfirmed {
		r.alert = alertInitiated
	}
}

// takeReceipt finds the request that a receipt answers. Receipts need not name a
// group, so it is the oldest that fits.
func (m *Machine) takeReceipt(ev ReceiveReceipt) (sentAlert, bool) {
	i := slices.IndexFunc(m.receipts, func(s sentAlert) bool {
		return (ev.Group == "" || ev.Group == s.group) && (s.cancel || !isFalse(ev.Indications.Alert))
	})
	if i < 0 { // if it names a group, it is of a request that failed here and arrived all the same
		sent := sentAlert{group: ev.Group, cancel: isFalse(ev.Indications.Alert)}
		if m.other(ev.Indications.OriginatedBy) {
			sent.of = ev.Indications.OriginatedBy
		}
		return sent, ev.Group != "" && ev.Indications.Alert != nil
	}
	sent := m.receipts[i]
	// Earlier requests to that group will get no receipt now.
	earlier := slices.DeleteFunc(slices.Clone(m.receipts[:i]), func(s sentAlert) bool { return s.group == sent.group })
	m.receipts = append(earlier, m.receipts[i+1:]...)
	return sent, true
}

// receipt is the last steps of 12.1.1.2. It leaves alone an alert raised since the cancel.
func (m *Machine) receipt(r *record, sent sentAlert, ind Indications) {
	raisedAgain := slices.Contains(m.receipts, sentAlert{group: sent.group}) || r.awaited.alert && !r.awaited.cancel && !r.awaited.withdrawn
	if !sent.cancel && isTrue(ind.Alert) && r.alert == noAlert {
		r.alert = alertInitiated // a call's alert was refused meanwhile, but this one stands
	}
	if sent.of == "" && ind.Alert != nil {
		r.alertConfirmed = *ind.Alert
	}
	if !sent.cancel {
		return
	}
	switch {
	case sent.of != "", raisedAgain:
	case isFalse(ind.Alert) && r.alert != alertConfirmPending:
		r.alert, m.mes = noAlert, false
	case isTrue(ind.Alert) && r.alert == alertCancelPending:
		r.alert = alertInitiated
	}
	if isFalse(ind.Emergency) {
		r.emergency.end()
	}
}

// alertStands takes the word that a failed call's alert was raised, which may overtake
// the failure. A cancel that is on its way is newer.
func (r *record) alertStands() {
	r.alertConfirmed = true
	if r.alert != alertCancelPending {
		r.alert = alertInitiated
	}
}
