package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"math"
)

// bbolt trusts its pages: on a damaged one it panics, faults or runs for ever, and with
// a damaged meta page it silently goes back one transaction. So the pages are checked
// here first, by the layout of its file format 2.

const (
	pageHeader   = 16 // ID (8), flags (2), count (2), overflow pages (4)
	elementSize  = 16
	bucketHeader = 16 // root page (8), sequence (8)
	metaSize     = 64
	branchPage   = 1
	leafPage     = 2
	maxDepth     = 64
)

var native = binary.NativeEndian

type meta struct{ pageSize, root, freeList, pages, transaction uint64 }

func readMeta(data []byte, offset uint64) (meta, bool) {
	if uint64(len(data)) < offset+pageHeader+metaSize {
		return meta{}, false
	}
	m := data[offset+pageHeader:]
	sum := fnv.New64a()
	sum.Write(m[:metaSize-8])
	return meta{
		uint64(native.Uint32(m[8:])), native.Uint64(m[16:]), native.Uint64(m[32:]), native.Uint64(m[40:]), native.Uint64(m[48:]),
	}, sum.Sum64() == native.Uint64(m[metaSize-8:])
}

func checkPages(data []byte) error {
	m, firstOK := readMeta(data, 0)
	second, secondOK := readMeta(data, m.pageSize)
	if !firstOK || !secondOK || m.pageSize < 512 || second.pageSize != m.pageSize {
		return errors.New("a meta page fails its checksum")
	}
	if second.transaction > m.transaction {
		m = second
	}
	if m.pages > uint64(len(data))/m.pageSize {
		return errors.New("it is cut short")
	}
	if m.freeList != math.MaxUint64 {
		return errors.New("another program has written to it")
	}
	t := tree{data, m.pageSize, make([]bool, m.pages)}
	return t.page(m.root, nil, nil, 0)
}

type tree struct {
	data     []byte
	pageSize uint64
	seen     []bool
}

// page checks a page whose keys must lie from low up to before high. Nil is no bound.
func (t *tree) page(id uint64, low, high []byte, depth int) error {
	if id < 2 || id >= uint64(len(t.seen)) || depth > maxDepth {
		return fmt.Errorf("a link to page %d is wrong", id)
	}
	page := t.data[id*t.pageSize:]
	span := uint64(native.Uint32(page[12:])) + 1
	if native.Uint64(page) != id || id+span > uint64(len(t.seen)) {
		return fmt.Errorf("the header of page %d is wrong", id)
	}
	for i := id; i < id+span; i++ {
		if t.seen[i] {
			return fmt.Errorf("page %d is used twice", i)
		}
		t.seen[i] = true
	}
	return t.elements(page[:span*t.pageSize], low, high, depth)
}

var errElements = errors.New("a page's entries are wrong")

type element struct {
	key, value []byte
	child      uint64
	bucket     bool
}

func readElements(page []byte) (elements []element, branch, ok bool) {
	if len(page) < pageHeader {
		return nil, false, false
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	branch = kind == branchPage
	if !branch && kind != leafPage || branch && count == 0 || pageHeader+count*elementSize > len(page) {
		return nil, false, false
	}
	for i := range count {
		rest := page[pageHeader+i*elementSize:]
		word := func(n int) uint64 { return uint64(native.Uint32(rest[4*n:])) }
		e, at, keySize, valueSize := element{bucket: word(0)&1 != 0}, word(1), word(2), word(3)
		if branch {
			e, at, keySize, valueSize = element{child: native.Uint64(rest[8:])}, word(0), word(1), 0
		}
		if keySize == 0 || at+keySize+valueSize > uint64(len(rest)) {
			return nil, false, false
		}
		e.key, e.value = rest[at:][:keySize], rest[at+keySize:][:valueSize]
		elements = append(elements, e)
	}
	return elements, branch, true
}

func (t *tree) elements(page, low, high []byte, depth int) (err error) {
	elements, branch, ok := readElements(page)
	if !ok || low != nil && (len(elements) == 0 || !bytes.Equal(elements[0].key, low)) {
		return errElements
	}
	for i, e := range elements {
		next := high
		if i+1 < len(elements) {
			next = elements[i+1].key
		}
		switch {
		case next != nil && bytes.Compare(e.key, next) >= 0:
			return errElements
		case branch:
			err = t.page(e.child, e.key, next, depth+1)
		case e.bucket:
			err = t.bucket(e.value, depth+1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// bucket follows a bucket to its root, which for a small one is a leaf inside its value.
func (t *tree) bucket(value []byte, depth int) error {
	if len(value) < bucketHeader || depth > maxDepth {
		return errElements
	}
	if root := native.Uint64(value); root != 0 {
		return t.page(root, nil, nil, depth)
	}
	if _, branch, _ := readElements(value[bucketHeader:]); branch {
		return errElements
	}
	return t.elements(value[bucketHeader:], nil, nil, depth)
}
