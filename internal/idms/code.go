package idms

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"net/netip"
	"time"
)

const codeLifetime = time.Minute

// A grant is a login that waits for its code to be redeemed. The code is the grant itself,
// encrypted, so that any provider with the key can redeem it.
type grant struct {
	Earned    Claims `json:"e"`
	Redirect  string `json:"r"`
	Challenge string `json:"c"`
}

// A Notice is what providers that serve the same users tell each other: a code that is spent, or a wrong password.
type Notice struct {
	Spent  string     `json:"spent,omitempty"` // the ID of the code's login
	Name   string     `json:"name,omitempty"`  // a digest of it, since it may be a password in the wrong field
	Source netip.Addr `json:"source,omitzero"`
}

// Hear takes another provider's notice.
func (p *Provider) Hear(n Notice) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.note(time.Now(), n)
}

func (p *Provider) note(now time.Time, n Notice) {
	if n.Spent == "" {
		p.strikes.Fail(now, n.Name, n.Source)
		return
	}
	if now.Sub(p.swept) >= time.Second {
		p.swept = now
		maps.DeleteFunc(p.spent, func(_ string, at time.Time) bool { return now.Sub(at) > 2*codeLifetime }) // clocks differ
	}
	p.spent[n.Spent] = now
}

// tell is note for what has happened here.
func (p *Provider) tell(now time.Time, n Notice) {
	p.note(now, n)
	if p.cfg.Tell != nil {
		p.cfg.Tell(n)
	}
}

// newCodeKey gives a provider that is alone a key that ends with it, as does its memory of spent codes.
func newCodeKey(cfg Config) cipher.AEAD {
	key := mac(cfg.Signer.secret, "codes")
	if cfg.Tell == nil {
		rand.Read(key)
	}
	block, _ := aes.NewCipher(key) // the sizes are right
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

func (p *Provider) newCode(g grant) string {
	data, _ := json.Marshal(g) // it holds nothing that cannot be encoded
	return base64.RawURLEncoding.EncodeToString(p.codes.Seal(nil, nil, data, nil))
}

// redeem spends a code even if the rest of the request is wrong.
func (p *Provider) redeem(now time.Time, r *http.Request, clientID string) (_ Claims, ok bool) {
	var g grant
	data, err := base64.RawURLEncoding.DecodeString(r.PostFormValue("code"))
	if err == nil {
		data, err = p.codes.Open(nil, nil, data, nil)
	}
	if err != nil || json.Unmarshal(data, &g) != nil || now.Sub(g.Earned.AuthTime.Time()) > codeLifetime {
		return Claims{}, false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, spent := p.spent[g.Earned.Session]; spent {
		return Claims{}, false
	}
	p.tell(now, Notice{Spent: g.Earned.Session})
	sum := sha256.Sum256([]byte(r.PostFormValue("code_verifier")))
	proven := subtle.ConstantTimeCompare(base64.RawURLEncoding.AppendEncode(nil, sum[:]), []byte(g.Challenge)) == 1
	return g.Earned, proven && g.Earned.ClientID == clientID && g.Redirect == r.PostFormValue("redirect_uri")
}
