package line

// A Term is a word of the protocol, with what a person reads in its place.
type Term struct {
	Word Word
	// Text is an instruction for a request, and a question for an indication.
	Text string
	// Confirm marks a request that shows in no message, so that a person must say when it is done.
	Confirm bool
}

// Vocabulary lists the terms, in the order of their definition.
var Vocabulary []Term

func define(t Term) Term {
	Vocabulary = append(Vocabulary, t)
	return t
}

func term(word Word, text string) Term { return define(Term{Word: word, Text: text}) }

// The requests that a client and a server have in common.
var (
	Start = term("start", "Switch it on afresh, with these settings")
	Sync  = term("sync", "Answer once all that has happened so far is written")
)
