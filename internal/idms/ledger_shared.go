package idms

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
)

// A sharedRecord is a user's record as it is in a store that other ledgers write to as well.
type sharedRecord struct {
	data    []byte
	version int64
}

// Follow takes a record of a shared store, with the store's version of it, and keeps what has been changed here
// since the last. It returns the user if another ledger has signed that user or a device out. Other records are ignored.
func (l *Ledger) Follow(name string, data []byte, version int64) (signedOut string, err error) {
	user, ours := strings.CutPrefix(name, ledgerPrefix)
	if !ours {
		return "", nil
	}
	theirs, base := &userRecord{Format: ledgerFormat}, &userRecord{}
	if data == nil {
		version = 0
	} else if theirs, err = parseRecord(user, data); err != nil {
		return "", err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	_ = json.Unmarshal(l.shared[user].data, base) // it was read before, or there was none
	own := l.read(user)
	if theirs.SignedOut != base.SignedOut && theirs.SignedOut != own.SignedOut {
		signedOut = user
	}
	if l.unsaved[user] {
		theirs.merge(base, own)
	}
	l.users[user], l.shared[user], l.latest = theirs, sharedRecord{data, version}, max(l.latest, theirs.Floor)
	return signedOut, nil
}

// Unshared returns the users whose records may differ from those last followed.
func (l *Ledger) Unshared() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Sorted(maps.Keys(l.unsaved))
}

// Differences returns those users' records that do differ, each with the version that it must replace.
// They count as stored once they come back through [Ledger.Follow].
func (l *Ledger) Differences(users []string) (records map[string][]byte, versions map[string]int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	records, versions = map[string][]byte{}, map[string]int64{}
	for _, user := range users {
		data, _ := json.Marshal(l.users[user]) // it holds nothing that cannot be encoded
		if l.unsaved[user] && !bytes.Equal(data, l.shared[user].data) {
			records[ledgerPrefix+user], versions[ledgerPrefix+user] = data, l.shared[user].version
		} else {
			delete(l.unsaved, user)
		}
	}
	return records, versions
}

// merge adds to r what own has changed since base. What either has ended or spent stays so.
func (r *userRecord) merge(base, own *userRecord) {
	if own.Password != base.Password {
		r.Password = own.Password
	}
	if own.Disabled != base.Disabled {
		r.Disabled = own.Disabled
	}
	r.mergeRevoked(base, own)
	logins := map[string]*loginRecord{}
	for _, id := range slices.Concat(slices.Collect(maps.Keys(r.Logins)), slices.Collect(maps.Keys(own.Logins))) {
		theirs, ours, was := r.Logins[id], own.Logins[id], base.Logins[id]
		login := *cmp.Or(theirs, ours)
		switch {
		case theirs != nil && ours != nil:
			login.merge(ours)
		case was != nil && was.Used == login.Used && was.Ended == login.Ended:
			continue // the other has forgotten it
		case theirs == nil:
			login.Ended = login.Ended || r.Floor > base.Floor && login.Began <= r.Floor
		default:
			login.Ended = login.Ended || own.Floor > base.Floor && login.Began <= own.Floor
		}
		revokedSince := func(device string) bool { return r.Revoked[device] != nil && base.Revoked[device] == nil }
		login.Ended = login.Ended || slices.ContainsFunc(login.Devices, revokedSince)
		logins[id] = &login
	}
	r.Logins, r.Floor, r.SignedOut = logins, max(r.Floor, own.Floor), max(r.SignedOut, own.SignedOut)
}

func (r *userRecord) mergeRevoked(base, own *userRecord) {
	same := func(a, b *Revocation) bool {
		return a != nil && b != nil && a.At.Equal(b.At) && a.NewPassword == b.NewPassword
	}
	revoked := map[string]*Revocation{}
	for device, theirs := range r.Revoked {
		if own.Revoked[device] != nil || !same(theirs, base.Revoked[device]) {
			revoked[device] = theirs
		}
	}
	for device, ours := range own.Revoked {
		if !same(ours, base.Revoked[device]) {
			revoked[device] = ours
		}
	}
	r.Revoked = revoked
}

func (l *loginRecord) merge(other *loginRecord) {
	l.Used, l.Turn, l.Spent, l.Ended = max(l.Used, other.Used), max(l.Turn, other.Turn), l.Spent || other.Spent, l.Ended || other.Ended
	for _, device := range other.Devices {
		if !slices.Contains(l.Devices, device) {
			l.Devices = append(slices.Clip(l.Devices[max(0, len(l.Devices)+1-maxLoginDevices):]), device)
		}
	}
}
