// Package idms is the identity management server of TS 24.482 and TS 33.180 annex B: an
// OpenID Connect provider, and the checking of its access tokens or another provider's.
package idms

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

// Errors for errors.Is.
var (
	ErrInvalid  = errors.New("the access token is not valid")
	ErrTryLater = errors.New("the issuer's keys are being fetched")
)

const (
	maxTokenSize = 16 << 10
	maxLoginID   = 64
	maxSkew      = 30 * time.Second // the leeway for clocks (TS 33.180 B.2.1.2)
)

// A Use is what a token is presented for.
type Use uint8

// The uses, each of which has a scope for MCPTT and one for MCData.
const (
	Service Use = iota
	KeyManagement
	ConfigManagement
	GroupManagement
)

var scopeNames = [...]struct{ suffix, release13 string }{
	Service:          {"_service", "ptt_server"},
	KeyManagement:    {"_key_management_service", "key_management_server"},
	ConfigManagement: {"_config_management_service", "config_management_server"},
	GroupManagement:  {"_group_management_service", "group_management_server"},
}

func (u Use) voiceScope() string     { return "3gpp:mc:ptt" + scopeNames[u].suffix }
func (u Use) dataScope() string      { return "3gpp:mc:data" + scopeNames[u].suffix }
func (u Use) release13Scope() string { return "3gpp:mcptt:" + scopeNames[u].release13 }

// Scopes returns "openid" and the scopes of MCPTT and, if asked, of MCData.
func Scopes(data bool) []string {
	scopes := []string{"openid"}
	for u := range Use(len(scopeNames)) {
		scopes = append(scopes, u.voiceScope())
		if data {
			scopes = append(scopes, u.dataScope())
		}
	}
	return scopes
}

func knownScope(scope string) bool {
	for u := range Use(len(scopeNames)) {
		if scope == u.release13Scope() {
			return true
		}
	}
	return slices.Contains(Scopes(true), scope)
}

// Claims are the contents of a token.
type Claims struct {
	jwt.Claims
	MCPTTID  string    `json:"mcptt_id,omitempty"`
	MCDataID string    `json:"mcdata_id,omitempty"`
	ClientID string    `json:"client_id,omitempty"`
	Scope    scopeList `json:"scope,omitempty"`

	Nonce    string           `json:"nonce,omitempty"`
	AuthTime *jwt.NumericDate `json:"auth_time,omitempty"`
	ACR      string           `json:"acr,omitempty"`
	// Password, in a refresh token, ties it to the password that it was got with.
	Password string `json:"pwd,omitempty"`

	Session string `json:"sid,omitempty"`
	Began   int64  `json:"login_us,omitempty"` // when the login did, in Unix microseconds
	Turn    int    `json:"turn,omitempty"`     // how many refresh tokens came before this one
}

// SetLogin names the login that the token descends from.
func (c *Claims) SetLogin(l Login) { c.Session, c.Began = l.ID, l.Began.UnixMicro() }

// Login returns what a token descends from. A token of an outside provider or of an earlier
// release may not say, and then counts as a login of its own.
func (c *Claims) Login(now time.Time, raw string) Login {
	l := Login{ID: c.Session, Began: time.UnixMicro(c.Began)}
	if c.Began != 0 && len(l.ID) <= maxLoginID {
		return l
	}
	// Not the signature: a thief could give it another encoding.
	signed := raw[:max(0, strings.LastIndexByte(raw, '.'))]
	sum := sha256.Sum256([]byte(cmp.Or(c.Session, signed)))
	l.ID, l.Began = base64.RawURLEncoding.EncodeToString(sum[:12]), now
	if at := cmp.Or(c.AuthTime, c.IssuedAt); at != nil {
		l.Began = at.Time()
	}
	return l
}

// IDs returns the holder's MCPTT ID and MCData ID, each only if the token has the scope
// for that use in that service.
func (c *Claims) IDs(u Use) (mcptt, mcdata string) {
	if slices.Contains(c.Scope, u.voiceScope()) || slices.Contains(c.Scope, u.release13Scope()) {
		mcptt = c.MCPTTID
	}
	if slices.Contains(c.Scope, u.dataScope()) {
		mcdata = c.MCDataID
	}
	return mcptt, mcdata
}

// A scopeList is written as one string, and read as that or as an array.
type scopeList []string

func (s scopeList) String() string { return strings.Join(s, " ") }

func (s scopeList) MarshalJSON() ([]byte, error) { return json.Marshal(s.String()) }

func (s *scopeList) UnmarshalJSON(data []byte) error {
	var text string
	if json.Unmarshal(data, &text) != nil {
		return json.Unmarshal(data, (*[]string)(s))
	}
	*s = strings.Fields(text)
	return nil
}

// A Signer makes and checks a server's own tokens. It is safe for concurrent use.
type Signer struct {
	public              jose.JSONWebKey
	secret              []byte // for what only this server reads
	access, id, refresh jose.Signer
	idKey               func() (jose.JSONWebKey, error)
}

// GenerateKey returns a key for [NewSigner]: a P-256 scalar.
func GenerateKey() ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	return key.Bytes()
}

// NewSigner returns the signer with that key.
func NewSigner(raw []byte) (*Signer, error) {
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), raw)
	if err != nil {
		return nil, fmt.Errorf("token signing key: %w", err)
	}
	s := &Signer{public: jose.JSONWebKey{Key: &key.PublicKey, Algorithm: string(jose.ES256), Use: "sig"}, secret: mac(raw, "refresh")}
	s.idKey = idTokenKey
	if s.public.KeyID, err = keyID(s.public); err != nil {
		return nil, err
	}
	private := jose.SigningKey{Algorithm: jose.ES256, Key: jose.JSONWebKey{Key: key, KeyID: s.public.KeyID}}
	var errs [3]error
	s.access, errs[0] = jose.NewSigner(private, new(jose.SignerOptions).WithType("at+jwt"))
	s.id, errs[1] = jose.NewSigner(private, new(jose.SignerOptions).WithType("JWT"))
	// Another algorithm and key keep a refresh token from passing for an access token.
	s.refresh, errs[2] = jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: s.secret}, nil)
	return s, errors.Join(errs[:]...)
}

func keyID(key jose.JSONWebKey) (string, error) {
	thumbprint, err := key.Thumbprint(crypto.SHA256)
	if err != nil {
		return "", err
	}
	return base64.RawURLEncoding.EncodeToString(thumbprint[:9]), nil
}

// idTokenKey signs ID tokens with RS256, the one algorithm that every client knows (OpenID
// Connect Discovery 3). Such a token is checked once, as it arrives, so the key need not
// outlast the process. It is slow to make, and so is made once, when it is first needed.
var idTokenKey = sync.OnceValues(func() (key jose.JSONWebKey, err error) {
	key = jose.JSONWebKey{Algorithm: string(jose.RS256), Use: "sig"}
	if key.Key, err = rsa.GenerateKey(rand.Reader, 2048); err == nil {
		key.KeyID, err = keyID(key)
	}
	return key, err
})

// IDTokenKey returns a key for [Signer.SetIDTokenKey], in PKCS #8.
func IDTokenKey() ([]byte, error) {
	key, err := idTokenKey()
	if err != nil {
		return nil, err
	}
	return x509.MarshalPKCS8PrivateKey(key.Key)
}

// SetIDTokenKey lets signers in several processes publish the same keys. Call it before any other method.
func (s *Signer) SetIDTokenKey(der []byte) (err error) {
	key := jose.JSONWebKey{Algorithm: string(jose.RS256), Use: "sig"}
	key.Key, err = x509.ParsePKCS8PrivateKey(der)
	if err != nil {
		return fmt.Errorf("ID token key: %w", err)
	}
	key.KeyID, err = keyID(key)
	s.idKey = func() (jose.JSONWebKey, error) { return key, nil }
	return err
}

// idToken signs with RS256, but for the default client, which is registered for ES256: the
// first release's radios learn the algorithms once, and may have done so before an upgrade.
func (s *Signer) idToken(c Claims, now time.Time, lifetime time.Duration) (string, error) {
	if c.Audience.Contains(DefaultClientID) {
		return sign(s.id, c, now, lifetime)
	}
	key, err := s.idKey()
	if err != nil {
		return "", err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, new(jose.SignerOptions).WithType("JWT"))
	if err != nil {
		return "", err
	}
	return sign(signer, c, now, lifetime)
}

func mac(key []byte, text string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(text))
	return h.Sum(nil)
}

func sign(signer jose.Signer, c Claims, now time.Time, lifetime time.Duration) (string, error) {
	c.IssuedAt, c.Expiry = jwt.NewNumericDate(now), jwt.NewNumericDate(now.Add(lifetime))
	return jwt.Signed(signer).Claims(c).Serialize()
}

// Fingerprint tells one password hash from another, and helps nobody to guess it. That of "" is "".
func (s *Signer) Fingerprint(passwordHash string) string {
	if passwordHash == "" {
		return ""
	}
	return base64.RawURLEncoding.EncodeToString(mac(s.secret, "password "+passwordHash)[:12])
}

// AccessToken signs an access token.
func (s *Signer) AccessToken(c Claims, now time.Time, lifetime time.Duration) (string, error) {
	return sign(s.access, c, now, lifetime)
}

// Verify checks an access token of this signer's.
func (s *Signer) Verify(now time.Time, raw string) (*Claims, error) {
	token, err := parse(raw, jose.ES256)
	if err != nil {
		return nil, err
	}
	return claims(token, s.public, jwt.Expected{Time: now}, 0)
}

func (s *Signer) verifyRefresh(now time.Time, raw string) (*Claims, error) {
	token, err := parse(raw, jose.HS256)
	if err != nil {
		return nil, err
	}
	return claims(token, jose.JSONWebKey{Key: s.secret}, jwt.Expected{Time: now}, 0)
}

func parse(raw string, algorithms ...jose.SignatureAlgorithm) (*jwt.JSONWebToken, error) {
	if len(raw) > maxTokenSize {
		return nil, fmt.Errorf("%w: longer than %d octets", ErrInvalid, maxTokenSize)
	}
	token, err := jwt.ParseSigned(raw, algorithms)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return token, nil
}

func claims(token *jwt.JSONWebToken, key jose.JSONWebKey, want jwt.Expected, skew time.Duration) (*Claims, error) {
	var c Claims
	err := token.Claims(key, &c)
	if err == nil && c.Expiry == nil {
		err = errors.New("it never expires")
	}
	if err == nil {
		timeless := c.Claims
		timeless.IssuedAt = nil // a clock that was set back must not lock everybody out
		err = timeless.ValidateWithLeeway(want, skew)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return &c, nil
}
