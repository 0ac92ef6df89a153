package idms

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	ledgerPrefix = "login/users/" // and then the MCPTT ID
	ledgerFormat = 1

	// Bounds of one user's record. A forgotten login can lose its tokens, and never regains any.
	maxLogins       = 32
	maxLoginDevices = 8

	// savedAtOnce bounds the memory of a first start, which saves a record for every user.
	savedAtOnce = 4096
)

// A Login is one authentication of a user. Every token that descends from it names it.
type Login struct {
	ID    string
	Began time.Time
}

// A Ledger knows which logins have been ended, which refresh tokens are spent, and which devices are
// revoked. Signed tokens cannot be taken back, so each is looked up here. It is safe for concurrent use.
type Ledger struct {
	keep time.Duration // that a login can last after its last use

	mu      sync.Mutex
	users   map[string]*userRecord
	unsaved map[string]bool
	shared  map[string]sharedRecord
	latest  int64 // when the last login began, or the last were ended
}

// A userRecord is stored as JSON, and released formats must stay readable. Times are Unix microseconds.
type userRecord struct {
	Format   int    `json:"format"`
	Password string `json:"password,omitempty"` // a keyed fingerprint of its hash
	Disabled bool   `json:"disabled,omitempty"`
	// Floor ends the logins that began by then and are not listed.
	Floor   int64                   `json:"floor,omitempty"`
	Logins  map[string]*loginRecord `json:"logins,omitempty"`
	Revoked map[string]*Revocation  `json:"revoked,omitempty"` // by client ID
	// SignedOut rises whenever logins are ended or a device is revoked, for the ledgers that follow this one.
	SignedOut int64 `json:"signed_out,omitempty"`
}

type loginRecord struct {
	Began   int64    `json:"began"`
	Used    int64    `json:"used"`
	Turn    int      `json:"turn,omitempty"`  // of the refresh token that is not spent
	Spent   bool     `json:"spent,omitempty"` // every refresh token is
	Ended   bool     `json:"ended,omitempty"`
	Devices []string `json:"devices,omitempty"`
}

// A Revocation keeps one device of a user out.
type Revocation struct {
	At time.Time `json:"at"`
	// NewPassword says that the password has changed since, so that a login is the user's own again.
	NewPassword bool `json:"new_password,omitempty"`
}

// NewLedger reads its own among a store's records. keep is how long a login's tokens can last.
func NewLedger(records map[string][]byte, keep time.Duration) (*Ledger, error) {
	l := &Ledger{keep: keep, users: map[string]*userRecord{}, unsaved: map[string]bool{}, shared: map[string]sharedRecord{}}
	for name, data := range records {
		user, ours := strings.CutPrefix(name, ledgerPrefix)
		if !ours {
			continue
		}
		r, err := parseRecord(user, data)
		if err != nil {
			return nil, err
		}
		l.users[user], l.latest = r, max(l.latest, r.Floor)
	}
	return l, nil
}

// Others returns the records that are not a ledger's. Those are one for each user, and need not be kept once they are read.
func Others(records map[string][]byte) map[string][]byte {
	others := map[string][]byte{}
	for name, data := range records {
		if !strings.HasPrefix(name, ledgerPrefix) {
			others[name] = data
		}
	}
	return others
}

func parseRecord(user string, data []byte) (*userRecord, error) {
	r := new(userRecord)
	err := json.Unmarshal(data, r)
	switch {
	case r.Format > ledgerFormat:
		return nil, fmt.Errorf("the logins of %s have format %d, from a newer release", user, r.Format)
	case err != nil || r.Format < 1 || hasNil(r.Logins) || hasNil(r.Revoked):
		return nil, fmt.Errorf("the record of the logins of %s is damaged", user)
	}
	return r, nil
}

func hasNil[T any](m map[string]*T) bool { return slices.Contains(slices.Collect(maps.Values(m)), nil) }

// Save hands save the records that have changed, up to savedAtOnce in each call. Calls must not overlap.
func (l *Ledger) Save(save func(map[string][]byte) error) error {
	l.mu.Lock()
	users := slices.Sorted(maps.Keys(l.unsaved)) // a B-tree then rewrites each page once
	l.mu.Unlock()
	for batch := range slices.Chunk(users, savedAtOnce) {
		records := make(map[string][]byte, len(batch))
		l.mu.Lock()
		for _, user := range batch {
			records[ledgerPrefix+user], _ = json.Marshal(l.users[user]) // it holds nothing that cannot be encoded
			delete(l.unsaved, user)
		}
		l.mu.Unlock()
		if err := save(records); err != nil {
			l.mu.Lock()
			for _, user := range batch {
				l.unsaved[user] = true
			}
			l.mu.Unlock()
			return err
		}
	}
	return nil
}

// edit returns a user's record, which is then due to be saved.
func (l *Ledger) edit(user string) *userRecord {
	if l.users[user] == nil {
		l.users[user] = &userRecord{Format: ledgerFormat}
	}
	l.unsaved[user] = true
	return l.users[user]
}

func (l *Ledger) read(user string) *userRecord { return cmp.Or(l.users[user], &userRecord{}) }

// NewLogin returns a login that begins after every revocation so far, even if the clock was set back.
func (l *Ledger) NewLogin(now time.Time) Login {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.latest = max(l.latest+1, now.UnixMicro())
	return Login{ID: rand.Text()[:20], Began: time.UnixMicro(l.latest)}
}

// Stands reports whether a login has not been ended.
func (l *Ledger) Stands(user string, login Login) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.read(user).stands(login)
}

func (r *userRecord) stands(login Login) bool {
	if known := r.Logins[login.ID]; known != nil {
		return !known.Ended
	}
	return login.Began.UnixMicro() > r.Floor
}

// use returns the record of a login that stands, and forgets those that are too old or too many.
func (l *Ledger) use(now time.Time, user string, login Login) *loginRecord {
	r := l.edit(user)
	known := cmp.Or(r.Logins[login.ID], &loginRecord{Began: login.Began.UnixMicro()})
	delete(r.Logins, login.ID)
	byUse := func(a, b string) int {
		return cmp.Or(cmp.Compare(r.Logins[a].Used, r.Logins[b].Used), cmp.Compare(a, b))
	}
	for _, id := range slices.SortedFunc(maps.Keys(r.Logins), byUse) {
		old := r.Logins[id]
		if len(r.Logins) < maxLogins && now.Sub(time.UnixMicro(old.Used)) < l.keep {
			break
		}
		if old.Ended || old.Turn > 0 {
			r.Floor = max(r.Floor, old.Began)
		}
		delete(r.Logins, id)
	}
	if r.Logins == nil {
		r.Logins = map[string]*loginRecord{}
	}
	r.Logins[login.ID], known.Used = known, now.UnixMicro()
	return known
}

// A Rotation is what became of a refresh token.
type Rotation uint8

// The outcomes.
const (
	Rotated Rotation = iota
	Refused          // its login has ended, or can no longer be refreshed
	Reused           // it was spent. One of two holders may be a thief, so neither can refresh again (RFC 9700 4.14.2)
)

// Rotate spends the refresh token of that turn. A later turn than was saved is taken: the write was lost.
func (l *Ledger) Rotate(now time.Time, user string, login Login, turn int) Rotation {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := l.read(user)
	if known := r.Logins[login.ID]; !r.stands(login) || known != nil && known.Spent {
		return Refused
	}
	known := l.use(now, user, login)
	if turn < known.Turn {
		known.Spent = true
		return Reused
	}
	known.Turn = turn + 1
	return Rotated
}

// Admits reports whether a device may serve a user. login is nil if SIP credentials stand in for one.
func (l *Ledger) Admits(user, device string, login *Login) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	revoked := l.read(user).Revoked[device]
	return revoked == nil || revoked.NewPassword && login != nil
}

// Bind notes that a device, which was admitted, holds the tokens of a login that stands.
func (l *Ledger) Bind(now time.Time, user, device string, login Login) {
	l.mu.Lock()
	defer l.mu.Unlock()
	known := l.use(now, user, login)
	if !slices.Contains(known.Devices, device) {
		known.Devices = append(known.Devices[max(0, len(known.Devices)+1-maxLoginDevices):], device)
	}
	delete(l.users[user].Revoked, device)
}

// Devices returns the sorted client IDs that may still hold a token of the user's, or the password.
func (l *Ledger) Devices(now time.Time, user string) (devices []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, login := range l.read(user).Logins {
		if now.Sub(time.UnixMicro(login.Used)) < l.keep {
			devices = append(devices, login.Devices...)
		}
	}
	slices.Sort(devices)
	return slices.Compact(devices)
}

// EndLogins ends every login of a user so far.
func (l *Ledger) EndLogins(now time.Time, user string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.endLogins(now, user)
}

func (l *Ledger) endLogins(now time.Time, user string) {
	r := l.edit(user)
	l.latest = max(l.latest, now.UnixMicro())
	r.Floor, r.SignedOut = max(r.Floor, l.latest), max(r.SignedOut+1, l.latest)
	for _, login := range r.Logins {
		login.Ended = true
	}
}

// Revoke keeps a device out, and ends the logins that it has used.
func (l *Ledger) Revoke(now time.Time, user, device string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := l.edit(user)
	if r.Revoked == nil {
		r.Revoked = map[string]*Revocation{}
	}
	r.Revoked[device], r.SignedOut = &Revocation{At: now.UTC()}, max(r.SignedOut+1, now.UnixMicro())
	for _, login := range r.Logins {
		login.Ended = login.Ended || slices.Contains(login.Devices, device)
	}
}

// Reinstate lets a revoked device log in again, and reports whether it was revoked.
func (l *Ledger) Reinstate(user, device string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.read(user).Revoked[device] == nil {
		return false
	}
	delete(l.edit(user).Revoked, device)
	return true
}

// Revoked returns a user's revoked devices, by client ID.
func (l *Ledger) Revoked(user string) map[string]Revocation {
	l.mu.Lock()
	defer l.mu.Unlock()
	all := map[string]Revocation{}
	for device, r := range l.read(user).Revoked {
		all[device] = *r
	}
	return all
}

// SetPassword takes the fingerprint of a user's password, or "" for none. If it replaces
// another it ends the user's logins, and reports that.
func (l *Ledger) SetPassword(now time.Time, user, fingerprint string) (ended bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := l.read(user).Password
	if before == fingerprint {
		return false
	}
	r := l.edit(user)
	r.Password = fingerprint
	if before == "" {
		return false
	}
	l.endLogins(now, user)
	for _, revoked := range r.Revoked {
		revoked.NewPassword = fingerprint != ""
	}
	return true
}

// ForgetPassword makes the next [Ledger.SetPassword] the first.
func (l *Ledger) ForgetPassword(user string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.read(user).Password = ""
}

// SetDisabled ends the logins of a user who was not disabled before, and reports that.
func (l *Ledger) SetDisabled(now time.Time, user string, disabled bool) (ended bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.read(user).Disabled == disabled {
		return false
	}
	l.edit(user).Disabled = disabled
	if disabled {
		l.endLogins(now, user)
	}
	return disabled
}
