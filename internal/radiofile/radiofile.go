// Package radiofile is the file in which a radio keeps its documents and keys, so that it can start with no server.
package radiofile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/textio"
	"github.com/go-mcptt/mcptt/mikey"
)

const (
	// version is that of the format. Every released one must stay readable.
	version = 1
	maxSize = 64 << 20
)

// A State is what a radio needs off-network. It holds no password or token.
type State struct {
	User, DataUser string

	Initial *config.InitialConfig
	UE      *config.UEConfig
	Profile *config.UserProfile
	Service *config.ServiceConfig
	Groups  []*config.Group

	Ring      *mikey.Keyring // may be nil
	GroupKeys map[string][]mikey.Key
	// The certificates of other organisations' KMSs, and the KMS of each of their users' domains.
	PeerDomains []*mikey.Domain
	PeerKMSs    map[string]string
}

// A record is the file's JSON. Documents are in their own XML.
type record struct {
	Version  int    `json:"version"`
	User     string `json:"user"`
	DataUser string `json:"data_user,omitempty"`

	Initial string   `json:"initial_configuration,omitempty"`
	UE      string   `json:"ue_configuration,omitempty"`
	Profile string   `json:"user_profile,omitempty"`
	Service string   `json:"service_configuration,omitempty"`
	Groups  []string `json:"groups,omitempty"`

	KeySets     []keySet              `json:"key_sets,omitempty"`
	Domains     []domain              `json:"kms,omitempty"`
	GroupKeys   map[string][]groupKey `json:"group_keys,omitempty"`
	PeerDomains []domain              `json:"peer_kms,omitempty"`
	PeerKMSs    map[string]string     `json:"peer_kms_by_domain,omitempty"`
}

// Load reads a file. One that others than its owner can read or write is refused, as its keys may no longer be secret.
func Load(path string) (*State, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if runtime.GOOS != "windows" && info.Mode().IsRegular() && info.Mode().Perm()&0o077 != 0 {
		return nil, fmt.Errorf("%s holds keys, and others have access to it (mode %o): run chmod 600 on it", path, info.Mode().Perm())
	}
	data, err := io.ReadAll(io.LimitReader(f, maxSize+1))
	if err != nil {
		return nil, err
	}
	s, err := Parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; move it away to get a new one from the server", path, err)
	}
	return s, nil
}

// Parse is [Load] for a file that has been read.
func Parse(data []byte) (*State, error) {
	if len(data) > maxSize {
		return nil, fmt.Errorf("a radio's file has at most %d octets", maxSize)
	}
	data, _, err := textio.Decode(data)
	if err != nil {
		return nil, err
	}
	var r record
	err = json.Unmarshal(data, &r)
	switch {
	case r.Version > version:
		return nil, fmt.Errorf("it has version %d, of a later release; this one reads up to %d", r.Version, version)
	case err != nil:
		return nil, fmt.Errorf("not a radio's file: %w", err)
	case r.Version < 1 || r.User == "":
		return nil, errors.New("not a radio's file: it has no version or no user")
	}
	s := &State{User: r.User, DataUser: r.DataUser, PeerKMSs: r.PeerKMSs, Groups: make([]*config.Group, len(r.Groups))}
	err = errors.Join(parse(&s.Initial, r.Initial, config.ParseInitialConfig), parse(&s.UE, r.UE, config.ParseUEConfig),
		parse(&s.Profile, r.Profile, config.ParseUserProfile), parse(&s.Service, r.Service, config.ParseServiceConfig), s.readKeys(&r))
	for i := 0; err == nil && i < len(r.Groups); i++ {
		s.Groups[i], err = config.ParseGroup([]byte(r.Groups[i]))
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

func parse[T any](to **T, text string, read func([]byte) (*T, error)) (err error) {
	if text != "" {
		*to, err = read([]byte(text))
	}
	return err
}

func write[T any](to *string, document *T, marshal func(*T) ([]byte, error)) error {
	if document == nil {
		return nil
	}
	data, err := marshal(document)
	*to = string(data)
	return err
}

// Marshal returns the content of the file.
func (s *State) Marshal() ([]byte, error) {
	r := record{Version: version, User: s.User, DataUser: s.DataUser, PeerKMSs: s.PeerKMSs, Groups: make([]string, len(s.Groups))}
	err := errors.Join(write(&r.Initial, s.Initial, (*config.InitialConfig).Marshal), write(&r.UE, s.UE, (*config.UEConfig).Marshal),
		write(&r.Profile, s.Profile, (*config.UserProfile).Marshal), write(&r.Service, s.Service, (*config.ServiceConfig).Marshal))
	for i, g := range s.Groups {
		err = errors.Join(err, write(&r.Groups[i], g, (*config.Group).Marshal))
	}
	if err != nil {
		return nil, err
	}
	s.writeKeys(&r)
	var text bytes.Buffer
	e := json.NewEncoder(&text)
	e.SetEscapeHTML(false)
	e.SetIndent("", "  ")
	err = e.Encode(r)
	return text.Bytes(), err
}

// Save replaces a file in one step, so that a radio which loses power has the old one or the new.
func (s *State) Save(path string) error {
	data, err := s.Marshal()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".new-*") // with mode 600
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	err = errors.Join(err, f.Sync(), f.Close())
	if err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return nil
}
