def judged(problem, answer, run):
    return answer
