// Package store keeps a server's secrets and groups in one bbolt file.
//
// Format 1 has two buckets. "records" holds the records as they are given. "format"
// holds "version", a big-endian uint32, and "sum", the XOR over all records of the
// SHA-256 of the key's length (a big-endian uint64), the key and the value.
//
// Format 2 is a store with a key. Each value is a random nonce and the record under
// AES-256-GCM, with its name as additional data; the sum is over those. The key is
// derived by HKDF-SHA-256, and "check" in "format" is an empty record of that name.
// A store without a key stays in format 1.
package store

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// Errors of [Open]. The file is left as it was.
var (
	ErrDamaged = errors.New("the file is damaged, or is no store")
	ErrNewer   = errors.New("the file was written by a newer release")
	ErrInUse   = errors.New("another server has the file open")
	ErrKey     = errors.New("the file is encrypted, and needs its key")
)

var errNotEncrypted = errors.New("the file is not encrypted")

const (
	plainVersion, sealedVersion = 1, 2

	fileMode = 0o600
	lockWait = 200 * time.Millisecond
)

var (
	formatBucket, recordBucket = []byte("format"), []byte("records")
	versionKey, sumKey         = []byte("version"), []byte("sum")
	checkKey                   = []byte("check")
)

// A File is an open store, for the Store field of a server's configuration. It is safe
// for concurrent use.
type File struct {
	db    *bbolt.DB
	seals sealer
}

// Open checks all of a store and opens it, or creates it if there is no such file. Its
// mode becomes 0600.
func Open(path string) (*File, error) { return openUnder(path, nil) }

// Check returns the error that [Open] would for a file that exists, but needs no key and changes nothing.
func Check(path string) error {
	info, err := os.Stat(path)
	if err == nil {
		err = checkFile(path, info)
	}
	return about(path, err)
}

func about(path string, err error) error {
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = ErrInUse
	}
	if err != nil {
		return fmt.Errorf("store: %s: %w", path, err)
	}
	return nil
}

func openUnder(path string, key []byte) (*File, error) {
	seals, err := newSealer(key)
	if err != nil {
		return nil, about(path, err)
	}
	db, err := open(path, seals)
	if err != nil {
		return nil, about(path, err)
	}
	if err := db.View(seals.fits); err != nil {
		return nil, about(path, errors.Join(err, db.Close()))
	}
	return &File{db, seals}, nil
}

// Without a stored free list, all that bbolt relies on is in the pages that checkPages sees.
func openBolt(path string, readOnly bool) (*bbolt.DB, error) {
	options := &bbolt.Options{Timeout: lockWait, NoFreelistSync: true, ReadOnly: readOnly}
	if runtime.GOOS != "windows" { // where the file is as large as its mapping
		options.InitialMmapSize = 64 << 20 // each time that it doubles, a transaction copies all its records
	}
	db, err := bbolt.Open(path, fileMode, options)
	if err == nil {
		db.AllocSize = 32 << 10 // by which the file grows
	}
	return db, err
}

func open(path string, seals sealer) (*bbolt.DB, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = create(path, seals, nil, link)
	case err == nil:
		if err = checkFile(path, info); err == nil && info.Mode().Perm() != fileMode {
			err = os.Chmod(path, fileMode)
		}
	}
	if err != nil {
		return nil, err
	}
	return openBolt(path, false)
}

// create gives the file its name only once it is whole, so that a crash leaves none.
func create(path string, seals sealer, records map[string][]byte, name func(temporary, path string) error) error {
	temporary, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".new*")
	if err != nil {
		return err
	}
	temporary.Close()
	defer os.Remove(temporary.Name())
	db, err := openBolt(temporary.Name(), false)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		format, err := tx.CreateBucket(formatBucket)
		if err != nil {
			return err
		}
		_, err = tx.CreateBucket(recordBucket)
		return errors.Join(err, seals.mark(format), format.Put(sumKey, make([]byte, sha256.Size)))
	})
	if err == nil && len(records) > 0 {
		err = (&File{db, seals}).Save(records)
	}
	if err = errors.Join(err, db.Close()); err != nil {
		return err
	}
	err = name(temporary.Name(), path)
	if dir, openErr := os.Open(filepath.Dir(path)); openErr == nil {
		_ = dir.Sync() // not every system can
		dir.Close()
	}
	return err
}

// link cannot replace the file of a server that started at the same moment. Not every file system has links.
func link(temporary, path string) error {
	err := os.Link(temporary, path)
	if errors.Is(err, fs.ErrExist) {
		return ErrInUse
	} else if err != nil {
		return os.Rename(temporary, path)
	}
	return nil
}

// checkFile writes nothing. Opening to read touches only the meta pages, and locks writers out.
func checkFile(path string, info fs.FileInfo) error {
	if !info.Mode().IsRegular() || info.Size() == 0 {
		return fmt.Errorf("%w: it is empty, or not a plain file", ErrDamaged)
	}
	db, err := openBolt(path, true)
	if _, system := errors.AsType[*fs.PathError](err); system || errors.Is(err, bolterrors.ErrTimeout) {
		return err
	} else if err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	defer db.Close()
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if err := checkPages(data); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return db.View(checkRecords)
}

func checkRecords(tx *bbolt.Tx) error {
	format, records := tx.Bucket(formatBucket), tx.Bucket(recordBucket)
	if format == nil || len(format.Get(versionKey)) != 4 {
		return fmt.Errorf("%w: it has no format version", ErrDamaged)
	}
	if found := binary.BigEndian.Uint32(format.Get(versionKey)); found > sealedVersion {
		return fmt.Errorf("%w: its format is %d, and this one reads up to %d", ErrNewer, found, sealedVersion)
	} else if found < 1 || records == nil {
		return fmt.Errorf("%w: it has no records", ErrDamaged)
	}
	sum := make([]byte, sha256.Size)
	for key, value := range all(records) {
		toggle(sum, key, value)
	}
	if !bytes.Equal(sum, format.Get(sumKey)) {
		return fmt.Errorf("%w: its records do not match their checksum", ErrDamaged)
	}
	return nil
}

func all(b *bbolt.Bucket) func(yield func(key, value []byte) bool) {
	return func(yield func(key, value []byte) bool) {
		c := b.Cursor()
		for key, value := c.First(); key != nil && yield(key, value); key, value = c.Next() {
		}
	}
}

// toggle adds a record to the sum, or takes it out again.
func toggle(sum, key, value []byte) {
	h := sha256.New()
	h.Write(binary.BigEndian.AppendUint64(nil, uint64(len(key))))
	h.Write(key)
	h.Write(value)
	subtle.XORBytes(sum, sum, h.Sum(nil))
}

// Load returns every record.
func (f *File) Load() (map[string][]byte, error) {
	records := map[string][]byte{}
	err := f.db.View(func(tx *bbolt.Tx) error {
		for key, value := range all(tx.Bucket(recordBucket)) {
			record, err := f.seals.open(key, value)
			if err != nil {
				return fmt.Errorf("%w: record %.80q cannot be decrypted", ErrDamaged, key)
			}
			records[string(key)] = record
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	return records, nil
}

// Save makes all of the changes or none, and returns once they are on the disk. A nil
// value removes its record.
func (f *File) Save(changes map[string][]byte) error {
	err := f.db.Update(func(tx *bbolt.Tx) (err error) {
		format, records := tx.Bucket(formatBucket), tx.Bucket(recordBucket)
		sum := bytes.Clone(format.Get(sumKey))
		for _, name := range slices.Sorted(maps.Keys(changes)) { // in any other order, each moves the rest of its page
			key, value := []byte(name), changes[name]
			if old := records.Get(key); old != nil {
				toggle(sum, key, old)
			}
			if value == nil {
				err = records.Delete(key)
			} else {
				value = f.seals.seal(key, value)
				toggle(sum, key, value)
				err = records.Put(key, value)
			}
			if err != nil {
				return fmt.Errorf("record %.80q: %w", name, err)
			}
		}
		return format.Put(sumKey, sum)
	})
	if err != nil {
		return fmt.Errorf("store: %w", err)
	}
	return nil
}

// Backup writes a consistent copy of the file, encrypted if the file is. A slow writer can hold up Save.
func (f *File) Backup(w io.Writer) error {
	err := f.db.View(func(tx *bbolt.Tx) error {
		_, err := tx.WriteTo(w)
		return err
	})
	if err != nil {
		return fmt.Errorf("store: %w", err)
	}
	return nil
}

// Close closes the file. Close the server first.
func (f *File) Close() error { return f.db.Close() }
