// Package datafolder keeps what "mcptt serve" holds on disk: the store, a certificate
// authority, and an example configuration. docs/server.md describes the folder.
package datafolder

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-mcptt/mcptt/server/store"
)

// The folder's files.
const (
	StoreFile  = "mcptt.db"
	CAFile     = "ca.pem"
	ConfigFile = "mcptt.yaml"
	SocketFile = "admin.sock"
	// MarkerFile shows that the folder has had a store.
	MarkerFile = "mcptt.db.made"
)

// The command's records in the store, beside the server's.
const (
	recordCA     = "serve/ca-certificate" // DER
	recordCAKey  = "serve/ca-key"         // PKCS #8
	recordConfig = "serve/config"         // the path last given with --config
)

// A Folder is an open data folder. Its store's lock keeps other servers out of all of it.
type Folder struct {
	Store   *store.File
	path    string
	records map[string][]byte // the command's own
	used    bool              // the store had any record when it was opened
}

// Open opens a folder, or creates it. With a key its store is encrypted.
func Open(path string, key []byte) (*Folder, error) {
	f, err := makeFolder(path)
	if err != nil {
		return nil, err
	}
	if err := f.checkNotLost(); err != nil {
		return nil, err
	}
	f.Store, err = store.OpenEncrypted(f.Path(StoreFile), key)
	if err != nil {
		return nil, err
	}
	all, err := f.Store.Load()
	f.records, f.used = map[string][]byte{}, len(all) > 0
	for _, name := range []string{recordCA, recordCAKey, recordConfig, recordNode} {
		if value, found := all[name]; found {
			f.records[name] = value
		}
	}
	if err == nil && !f.has(MarkerFile) {
		err = f.Write(MarkerFile, []byte("While this file is here, mcptt serve makes no new "+StoreFile+".\n"), 0o600)
	}
	if err != nil {
		return nil, errors.Join(err, f.Store.Close())
	}
	return f, nil
}

func makeFolder(path string) (*Folder, error) {
	path, err := filepath.Abs(path)
	if err == nil {
		err = os.MkdirAll(path, 0o700)
	}
	if err != nil {
		return nil, fmt.Errorf("the data folder: %w", err)
	}
	return &Folder{path: path}, nil
}

func (f *Folder) has(file string) bool {
	_, err := os.Stat(f.Path(file))
	return !errors.Is(err, fs.ErrNotExist)
}

// checkNotLost refuses to replace a store in silence. The first release left no marker, only its authority.
func (f *Folder) checkNotLost() error {
	var signs []string
	if f.has(MarkerFile) {
		signs = append(signs, f.Path(MarkerFile))
	}
	if f.hasOwnCA() {
		signs = append(signs, f.Path(CAFile))
	}
	if signs == nil || f.has(StoreFile) {
		return nil
	}
	return fmt.Errorf(`%s is missing, and with it the server's keys, its revocations and users' groups
to put a backup back, run "mcptt admin restore"
to start afresh, with new keys that every radio must be given, choose another --data or delete %s`,
		f.Path(StoreFile), strings.Join(signs, " and "))
}

// Path returns the absolute path of one of the folder's files.
func (f *Folder) Path(file string) string { return filepath.Join(f.path, file) }

// LastConfig returns what [Folder.SetLastConfig] noted, or "".
func (f *Folder) LastConfig() string { return string(f.records[recordConfig]) }

// SetLastConfig notes the configuration file that the store's groups and keys belong to.
// The folder's own is noted as "", so that the folder can move.
func (f *Folder) SetLastConfig(path string) error {
	path, err := filepath.Abs(path)
	if path == f.Path(ConfigFile) {
		path = ""
	}
	if err != nil || path == f.LastConfig() {
		return err
	}
	return f.Store.Save(map[string][]byte{recordConfig: []byte(path)})
}

// Write replaces a file, so that a crash leaves the old one or the new one.
func (f *Folder) Write(file string, data []byte, mode os.FileMode) error {
	return WriteFile(f.Path(file), data, mode)
}

// WriteFile is [Folder.Write] for a file anywhere.
func WriteFile(path string, data []byte, mode os.FileMode) error {
	temporary, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".new*")
	if err != nil {
		return err
	}
	defer os.Remove(temporary.Name())
	_, err = temporary.Write(data)
	if err := errors.Join(err, temporary.Chmod(mode), temporary.Sync(), temporary.Close()); err != nil {
		return err
	}
	if err := os.Rename(temporary.Name(), path); err != nil {
		return err
	}
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync() // not every system can
		dir.Close()
	}
	return nil
}
